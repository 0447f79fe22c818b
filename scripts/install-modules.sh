#!/bin/sh
# Installs node_modules, which also builds mirfence, and fails unless it is whole.
set -eu
cd "$(dirname "$0")/.."

# The lock file fixes every hash, so the cache is safe. It only fails when its lists of versions are older than the lock.
npm ci --no-audit --no-fund --prefer-offline || npm ci --no-audit --no-fund

# npm reports success when an optional package fails to download, and these get their native code from one.
node -e "require('koffi'); require('unrs-resolver')"
