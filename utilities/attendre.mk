# The reference controller and its library.

lib_libopenvswitch_la_SOURCES += \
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

noinst_PROGRAMS += tests/test-attendre-route
tests_test_attendre_route_LDADD = lib/libopenvswitch.la
tests_test_attendre_route_SOURCES = tests/test-attendre-route.c
