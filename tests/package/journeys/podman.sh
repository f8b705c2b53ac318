# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# A hog in a container is named, and fenced by that name. It keeps a true row beside a neighbour in the
# same fence, with the daemon and without.
# shellcheck source=tests/package/journeys/node.sh
. /run/vm/src/tests/package/journeys/node.sh

install_packages
add_service backup web
make_image
run_container hog
moves hog 500
moves backup 100
moves web 50
resctrl set /
mounted_driver_is "$WANTED"
heaviest_is hog --interval 3

# On the C driver, only the daemon can make a group follow a service.
[ "$WANTED" = rust ] || start_daemon
resctrl set batch --l3 25% --service hog --service backup.service
within 10 has_ways hog 7
within 10 has_ways backup 7
has_ways web fff
has_true_row hog hog /batch

case $WANTED in
rust) start_daemon ;;
in-tree) systemctl stop resctrl-daemon ;;
esac
has_true_row hog hog /batch
has_ways hog 7
