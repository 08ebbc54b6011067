#!/bin/sh
# "build" makes the image, and "check" runs docker/check.py in it, after a build if the image is missing or out of date.
# Docker does the work where its engine answers, and else buildah. IMAGE, DOCKERFILE and BASE may be set.
set -eu
cd "$(dirname "$0")/.."

IMAGE=${IMAGE:-fracdolfinx}
DOCKERFILE=${DOCKERFILE:-docker/Dockerfile}
DEBIAN=trixie
DEBIAN_PYTHON=3.13
LABEL=fracdolfinx.sources

fail() {
    echo "make image: $*" >&2
    exit 1
}

# need COMMAND PACKAGE...
need() {
    command -v "$1" >/dev/null && return
    shift
    if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
        fail "no Docker engine answers. Start one, or install these packages: $*"
    fi
    apt-get update -qq
    apt-get install -y -qq "$@"
}

# A checksum of all that goes into the image.
sources() {
    find "$DOCKERFILE" pyproject.toml constraints.txt fracdolfinx demos -type f ! -name '*.pyc' -exec cksum {} + |
        sort | cksum | tr ' ' -
}

# A base from Debian's packages, so that buildah needs no registry.
bootstrap() {
    BASE=localhost/fracdolfinx-$DEBIAN
    buildah inspect --type image "$BASE" >/dev/null 2>&1 && return
    need mmdebstrap mmdebstrap debian-archive-keyring
    mkdir -p build
    mmdebstrap --variant=minbase "$DEBIAN" build/base.tar
    empty=$(buildah from scratch)
    buildah add --quiet "$empty" build/base.tar /
    buildah commit --quiet --rm "$empty" "$BASE"
    rm build/base.tar
}

# The host's pip knows the site's index and certificates, which the one in the image does not.
download() {
    python3 -m pip --version >/dev/null 2>&1 || need pip3 python3-pip
    python3 -m pip download --quiet --no-deps --only-binary :all: --python-version "$DEBIAN_PYTHON" \
        --dest docker/wheels -r constraints.txt
}

build() {
    set -- --file "$DOCKERFILE" --tag "$IMAGE" --label "$LABEL=$(sources)"
    if [ "$DOCKERFILE" = docker/Dockerfile ]; then
        # The binary wheels exist for nothing else.
        set -- "$@" --platform linux/amd64
        if [ "$engine" = buildah ]; then
            [ -n "${BASE:-}" ] || bootstrap
            download
        fi
    fi
    [ -z "${BASE:-}" ] || set -- "$@" --build-arg "BASE=$BASE"
    if [ "$engine" = docker ]; then
        docker build "$@" .
    else
        buildah bud --isolation chroot "$@" .
    fi
}

check() {
    "$engine" inspect --type image "$IMAGE" 2>/dev/null | grep -q "\"$LABEL\": \"$(sources)\"" || build
    if [ "$engine" = docker ]; then
        docker run --rm --interactive "$IMAGE" python3 - <docker/check.py
    else
        container=$(buildah from --pull-never "$IMAGE")
        trap 'buildah rm "$container" >/dev/null' EXIT
        buildah run --isolation chroot "$container" python3 - <docker/check.py
    fi
}

if docker info >/dev/null 2>&1; then
    engine=docker
else
    engine=buildah
    need buildah buildah crun
fi
case ${1:-} in
build | check) "$1" ;;
*) fail "say build or check." ;;
esac
