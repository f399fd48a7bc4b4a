#!/bin/sh
# Fills each named file that is still empty: ROLE/key with a new spanledger key of that role, and
# any other with a random password.
set -eu

for file in "$@"; do
    [ -s "$file" ] && continue
    if [ "$(basename "$file")" = key ]; then
        role=$(basename "$(dirname "$file")")
        secret=$(spanledger keys create --role "$role" --name "compose-$role")
    else
        secret=$(python -c 'import secrets; print(secrets.token_hex(24))')
    fi
    printf %s "$secret" >"$file"
    # Each image runs as another user; a secret is kept from the rest by its own volume.
    chmod 644 "$file"
done
