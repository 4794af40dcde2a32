"""Sends each operation's example through the generated client in the current folder, and then a job."""

import json
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Any

DOCUMENT = json.loads(Path("openapi.json").read_text(encoding="utf-8"))
MODELS = import_module("sklar_client.models")
CLIENT = import_module("sklar_client").Client(base_url=sys.argv[1], timeout=120)
MOST_POLLS = 600


def call(tag: str, name: str, **arguments: Any) -> Any:
    return import_module(f"sklar_client.api.{tag}.{name}").sync_detailed(client=CLIENT, **arguments)


def model_of(part: dict[str, Any]) -> Any:
    return getattr(MODELS, part["content"]["application/json"]["schema"]["$ref"].rsplit("/", 1)[1])


def example_of(operation: dict[str, Any]) -> Any:
    body = operation["requestBody"]
    return model_of(body).from_dict(body["content"]["application/json"]["example"])


def check_operation(path: str, operation: dict[str, Any]) -> None:
    """The typed answer must hold all that a plain POST of the example gets."""
    example = operation["requestBody"]["content"]["application/json"]["example"]
    expected = CLIENT.get_httpx_client().post(path, json=example).raise_for_status().json()
    answer = call(operation["tags"][0], operation["operationId"], body=example_of(operation)).parsed
    assert isinstance(answer, model_of(operation["responses"]["200"])), f"{path}: {answer}"
    assert answer.to_dict() == expected, path


def check_job() -> None:
    body = example_of(DOCUMENT["paths"]["/v1/cva"]["post"])
    accepted = call("cva", "cva", body=body, prefer="respond-async", idempotency_key="once")
    job = json.loads(accepted.content)["id"]
    for _ in range(MOST_POLLS):
        if call("jobs", "get_job", id=job, result=False).parsed.status not in ("queued", "running"):
            break
        time.sleep(0.1)
    assert call("jobs", "get_job_result", id=job).parsed == call("cva", "cva", body=body).parsed.to_dict()
    assert [listed.id for listed in call("jobs", "list_jobs").parsed.jobs] == [job]
    assert call("jobs", "cancel_job", id=job, free=True).parsed.status == "succeeded"
    assert call("jobs", "get_job", id=job).parsed.status == 404


def main() -> None:
    posts = {path: methods["post"] for path, methods in DOCUMENT["paths"].items() if "post" in methods}
    for path, operation in posts.items():
        check_operation(path, operation)
    check_job()
    print(f"The generated client called {len(posts)} routes, and followed a job.")


if __name__ == "__main__":
    main()
