#!/bin/sh
# The drop-in image's entry point. Flags or a .conf file start the server; anything else is a command.
set -eu

case ${1:--} in
--check | --export) set -- listpackd "$@" ;; # These must not change who owns the files.
-* | *.conf) set -- redis-server "$@" ;;
esac

# As root, give the working directory to the server's user, and become that user.
if [ "$1" = redis-server ] && [ "$(id -u)" = 0 ]; then
    find . ! -user redis -exec chown -h redis: {} + ||
        echo "Some files in $PWD could not be given to user 999, who runs the server" >&2
    set -- setpriv --reuid redis --regid redis --clear-groups "$@"
fi
[ "$(umask)" != 0022 ] || umask 0077 # Only the server's user may read the data.
exec "$@"
