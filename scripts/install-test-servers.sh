#!/bin/sh
# The tests talk to real servers and a real browser. Without them those tests skip; in CI they fail.
set -u
missing=""
for pair in mosquitto:mosquitto influxd:influxdb victoria-metrics:victoria-metrics socat:socat \
    mbpoll:mbpoll chromium:chromium systemd-analyze:systemd openssl:openssl; do
    PATH="$PATH:/usr/sbin" command -v "${pair%%:*}" >/dev/null || missing="$missing ${pair##*:}"
done
[ -z "$missing" ] && exit 0
echo "The tests use these Debian packages:$missing"
if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    # shellcheck disable=SC2086
    apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $missing >/dev/null && exit 0
fi
echo "They are not installed, so their tests will skip. To run them: sudo apt-get install$missing"
