# Upstream's Makefile.am includes this file.  Each fragment appends to
# upstream's variables, with paths relative to the top of the tree.

noinst_HEADERS += lib/attendre-release.h

include lib/attendre.mk
include ofproto/attendre.mk
include utilities/attendre.mk
include tests/attendre.mk
include tests/attendre-soak.mk
include tests/bench/attendre.mk
