#!/bin/sh
# Runs a command that downloads, up to four times. npm does not itself retry a response that breaks off midway.
for pause in 1 5 20; do
  "$@" && exit
  echo "'$*' failed; trying again in $pause s" >&2
  sleep "$pause"
done
exec "$@"
