# shellcheck shell=bash
# Where the versions of servers that Debian lacks are installed, each in a folder such as `nats-2.10`.
#
# Under root they run as another user, who may be unable to reach the checkout.

# shellcheck disable=SC2034 # for the scripts that source this one
if ((EUID)); then
    versions=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)/target/test-tools/servers
else
    versions=/var/cache/thinbridge-tests
fi
