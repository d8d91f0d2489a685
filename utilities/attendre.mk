# The reference controller, the command-line tool and their library.

lib_libopenvswitch_la_SOURCES += \
	lib/attendre-client.c \
	lib/attendre-client.h \
	lib/attendre-lines.c \
	lib/attendre-lines.h \
	lib/attendre-move.c \
	lib/attendre-move.h \
	lib/attendre-plan.c \
	lib/attendre-plan.h \
	lib/attendre-register.c \
	lib/attendre-register.h \
	lib/attendre-reroute.c \
	lib/attendre-reroute.h \
	lib/attendre-route.c \
	lib/attendre-route.h

bin_PROGRAMS += utilities/ovs-attendre-controller
utilities_ovs_attendre_controller_LDADD = lib/libopenvswitch.la $(SSL_LIBS)
utilities_ovs_attendre_controller_SOURCES = \
	utilities/attendre-channel.c \
	utilities/attendre-channel.h \
	utilities/attendre-controller.h \
	utilities/attendre-discovery.c \
	utilities/attendre-discovery.h \
	utilities/attendre-flood.c \
	utilities/attendre-flood.h \
	utilities/attendre-forward.c \
	utilities/attendre-forward.h \
	utilities/attendre-network.c \
	utilities/attendre-network.h \
	utilities/attendre-session.c \
	utilities/attendre-session.h \
	utilities/attendre-setup.c \
	utilities/attendre-setup.h \
	utilities/attendre-state.c \
	utilities/attendre-state.h \
	utilities/ovs-attendre-controller.c

bin_PROGRAMS += utilities/ovs-attendre
utilities_ovs_attendre_LDADD = lib/libopenvswitch.la $(SSL_LIBS)
utilities_ovs_attendre_SOURCES = \
	utilities/attendre-probe.c \
	utilities/attendre-probe.h \
	utilities/attendre-tool-commit.c \
	utilities/attendre-tool-measure.c \
	utilities/attendre-tool-reroute.c \
	utilities/attendre-tool-strip.c \
	utilities/attendre-tool-verify.c \
	utilities/attendre-tool.h \
	utilities/ovs-attendre.c

man_MANS += utilities/ovs-attendre-controller.8 utilities/ovs-attendre.8
MAN_ROOTS += utilities/ovs-attendre-controller.8.in utilities/ovs-attendre.8.in
CLEANFILES += utilities/ovs-attendre-controller.8 utilities/ovs-attendre.8

pkgdata_DATA += utilities/attendre.lua utilities/attendre-mn.py
CLEANFILES += utilities/attendre-mn.py

noinst_PROGRAMS += tests/test-attendre-route
tests_test_attendre_route_LDADD = lib/libopenvswitch.la
tests_test_attendre_route_SOURCES = tests/test-attendre-route.c
