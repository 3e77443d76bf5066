#!/bin/sh
# Usage: broker.sh DIRECTORY
# Run Mosquitto on the files that relevo serve keeps there, and reload it whenever serve asks.
set -eu

cd "$1"
until [ -e mosquitto.conf ]; do sleep 0.2; done
rm -f reload # it reads everything as it starts

trap '' HUP # which would end Mosquitto, until that has set its own handler
while sleep 0.1 && kill -0 $$ 2>/dev/null; do
    if [ -e reload ]; then
        rm -f reload
        kill -HUP $$
    fi
done &
exec mosquitto -c mosquitto.conf
