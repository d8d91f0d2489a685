# The reference controller and the command-line tool.  Their folders cannot have
# the names of the programs, which are built beside them.

bin_PROGRAMS += utilities/ovs-attendre-controller
utilities_ovs_attendre_controller_LDADD = lib/libopenvswitch.la $(SSL_LIBS)
utilities_ovs_attendre_controller_SOURCES = \
	utilities/attendre-controller/counters.c \
	utilities/attendre-controller/counters.h \
	utilities/attendre-controller/entries.c \
	utilities/attendre-controller/entries.h \
	utilities/attendre-controller/flood.c \
	utilities/attendre-controller/flood.h \
	utilities/attendre-controller/forward.c \
	utilities/attendre-controller/forward.h \
	utilities/attendre-controller/hosts.c \
	utilities/attendre-controller/hosts.h \
	utilities/attendre-controller/main.c \
	utilities/attendre-controller/setup.c \
	utilities/attendre-controller/setup.h \
	utilities/attendre-controller/state.c \
	utilities/attendre-controller/state.h

bin_PROGRAMS += utilities/ovs-attendre
utilities_ovs_attendre_LDADD = lib/libopenvswitch.la $(SSL_LIBS)
utilities_ovs_attendre_SOURCES = \
	utilities/attendre/check.c \
	utilities/attendre/check.h \
	utilities/attendre/commit.c \
	utilities/attendre/commit.h \
	utilities/attendre/database.c \
	utilities/attendre/database.h \
	utilities/attendre/main.c \
	utilities/attendre/measure.c \
	utilities/attendre/measure.h \
	utilities/attendre/probe.c \
	utilities/attendre/probe.h \
	utilities/attendre/reroute.c \
	utilities/attendre/reroute.h \
	utilities/attendre/strip.c \
	utilities/attendre/strip.h \
	utilities/attendre/tool.c \
	utilities/attendre/tool.h \
	utilities/attendre/verify.c \
	utilities/attendre/verify.h

ATTENDRE_MANS = \
	utilities/attendre-controller/ovs-attendre-controller.8 \
	utilities/attendre/ovs-attendre.8
man_MANS += $(ATTENDRE_MANS)
MAN_ROOTS += $(ATTENDRE_MANS:.8=.8.in)
CLEANFILES += $(ATTENDRE_MANS)

pkgdata_DATA += utilities/attendre.lua utilities/attendre-mn.py
CLEANFILES += utilities/attendre-mn.py
