# Checks every change. A tag also gets packages and an image, as artifacts: nothing is published.
name: CI

on:
  pull_request:
  push:
    branches: [main]
    tags: ["v*"]

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

defaults:
  run:
    shell: bash

env:
  RUSTUP_TOOLCHAIN: "1.95"

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - name: Install Rust
        run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --component clippy,rustfmt
      # Without root, the deployment tests confine the gateway in a user namespace.
      - name: Allow user namespaces
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      - run: .ci/run

  package:
    if: github.ref_type == 'tag'
    needs: check
    strategy:
      matrix:
        include:
          - { arch: amd64, runner: ubuntu-24.04 }
          - { arch: arm64, runner: ubuntu-24.04-arm }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 90
    env:
      ARCH: ${{ matrix.arch }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - name: Install Rust
        run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal
      - name: Check that the tag is the crate's version
        run: |
          version=$(cargo metadata --no-deps --format-version 1 | jq -r '.packages[0].version')
          if [[ $GITHUB_REF_NAME != "v$version" ]]; then
            echo "::error::Cargo.toml has version $version. Change it, or name the tag v$version."
            exit 1
          fi
      # A binary may need any glibc symbol that its builder has, and the runner's glibc is 2.39.
      - name: Build against glibc 2.35
        run: |
          docker run --rm --volume "$(rustc --print sysroot):/rust:ro" --volume "$PWD:/source" \
            --workdir /source --env THINBRIDGE_OLD_GLIBC=1 ubuntu:22.04 sh -ec '
              apt-get update -qq
              apt-get install -qq --no-install-recommends ca-certificates g++ make perl
              PATH=/rust/bin:$PATH cargo build --release --locked'
      - name: Pack
        run: scripts/package --binary target/release/thinbridge
      - name: Build the image from the same binary
        run: |
          image=thinbridge:${GITHUB_REF_NAME#v}
          archive=thinbridge-${GITHUB_REF_NAME#v}-image-$ARCH.tar.gz
          cp target/release/thinbridge dist/
          docker build --file deploy/Dockerfile --build-arg BINARY=prebuilt --tag "$image" .
          rm dist/thinbridge
          docker save "$image" | gzip >"dist/$archive"
          (cd dist && sha256sum "$archive" >>SHA256SUMS)
      - name: Run the demo from each
        run: |
          tar -xzf dist/thinbridge-*-linux-*.tar.gz --strip-components 1 -C "$RUNNER_TEMP"
          "$RUNNER_TEMP/bin/thinbridge" demo
          pipx run --spec dist/*.whl thinbridge demo
          docker run --rm --volume "$PWD/dist:/dist:ro" ubuntu:22.04 \
            sh -ec 'apt-get update -qq; apt-get install -qq /dist/*.deb; thinbridge demo'
          docker run --rm --read-only --tmpfs /tmp "thinbridge:${GITHUB_REF_NAME#v}" demo
      - uses: actions/upload-artifact@v7
        with:
          name: thinbridge-${{ matrix.arch }}
          path: dist/
          if-no-files-found: error
          compression-level: 0
