# Sourced. `start_server BINARY [FLAGS]` serves on a free loopback port until `stop_server`, and sets $url.
start_server() {
    local greeting
    exec {output}< <(exec "$1" serve --listen 127.0.0.1:0 --log warn --drain 0 "${@:2}")
    server=$!
    read -r greeting <&"$output"
    url="${greeting##* }"
}

stop_server() {
    [ -z "${server:-}" ] || kill "$server"
    server=
}
