"""Races the service, over loopback HTTP, against its fastest peer, which runs in this process."""

import argparse
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import dependence
import one_asset

RACES = {
    race.__name__: race
    for race in [
        one_asset.heston_chain,
        one_asset.heston_calibration,
        one_asset.heston_barrier,
        one_asset.american_chain,
        one_asset.cva,
        dependence.spread_chain,
        dependence.copula_fit,
        dependence.local_volatility_quanto,
        dependence.swaption_cube,
        dependence.particles,
    ]
}


@contextmanager
def served(binary: str) -> Iterator[str]:
    """The host and port of a server of our own."""
    command = [binary, "serve", "--listen=127.0.0.1:0", "--log=warn"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            yield next(urlsplit(word).netloc for word in server.stdout.readline().split() if "://" in word)
        finally:
            server.terminate()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", required=True, help="a release build of sklar")
    parser.add_argument("races", nargs="*", help=f"any of {', '.join(RACES)}; by default all")
    options = parser.parse_args()
    if unknown := set(options.races) - set(RACES):
        parser.error(f"no race is called {', '.join(sorted(unknown))}")
    lost = 0
    with served(options.binary) as address:
        for name in options.races or RACES:
            race = RACES[name]()
            with closing(HTTPConnection(address, timeout=60)) as server:
                won, line = race.run(server)
            print(f"{'ok  ' if won else 'LOST'} {name}: {line}", flush=True)
            lost += not won
    return min(lost, 1)


if __name__ == "__main__":
    sys.exit(main())
