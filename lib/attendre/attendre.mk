# The wire formats, the datapaths' parts and the controller's library.

lib_libopenvswitch_la_SOURCES += \
	lib/attendre/control/channel.c \
	lib/attendre/control/channel.h \
	lib/attendre/control/client.c \
	lib/attendre/control/client.h \
	lib/attendre/control/discovery.c \
	lib/attendre/control/discovery.h \
	lib/attendre/control/dot.c \
	lib/attendre/control/dot.h \
	lib/attendre/control/lines.c \
	lib/attendre/control/lines.h \
	lib/attendre/control/move.c \
	lib/attendre/control/move.h \
	lib/attendre/control/options.c \
	lib/attendre/control/options.h \
	lib/attendre/control/plan.c \
	lib/attendre/control/plan.h \
	lib/attendre/control/register.c \
	lib/attendre/control/register.h \
	lib/attendre/control/reroute.c \
	lib/attendre/control/reroute.h \
	lib/attendre/control/route.c \
	lib/attendre/control/route.h \
	lib/attendre/control/session.c \
	lib/attendre/control/session.h \
	lib/attendre/control/state.c \
	lib/attendre/control/state.h \
	lib/attendre/control/survey.c \
	lib/attendre/control/survey.h \
	lib/attendre/control/topology.c \
	lib/attendre/control/topology.h \
	lib/attendre/control/wiring.c \
	lib/attendre/control/wiring.h \
	lib/attendre/dpif/kernel.h \
	lib/attendre/dpif/kernel.inc \
	lib/attendre/dpif/tap.c \
	lib/attendre/dpif/tap.h \
	lib/attendre/dpif/userspace.h \
	lib/attendre/dpif/userspace.inc \
	lib/attendre/program/program.c \
	lib/attendre/program/program.h \
	lib/attendre/upstream/compat.h \
	lib/attendre/wire/actions.c \
	lib/attendre/wire/actions.h \
	lib/attendre/wire/copies.h \
	lib/attendre/wire/frame.c \
	lib/attendre/wire/frame.h \
	lib/attendre/wire/miss-entry.c \
	lib/attendre/wire/miss-entry.h \
	lib/attendre/wire/packet-out.c \
	lib/attendre/wire/packet-out.h \
	lib/attendre/wire/pcapng.c \
	lib/attendre/wire/pcapng.h \
	lib/attendre/wire/record.c \
	lib/attendre/wire/record.h \
	lib/attendre/wire/text.c \
	lib/attendre/wire/truth.h

# What a program outside the tree can use.  These include only each other, and
# the headers that upstream installs.
attendreincludedir = $(includedir)/attendre
attendreinclude_HEADERS = \
	lib/attendre/control/client.h \
	lib/attendre/control/lines.h \
	lib/attendre/control/register.h \
	lib/attendre/control/route.h \
	lib/attendre/control/survey.h \
	lib/attendre/wire/actions.h

# The library is static by default, so a program needs all that it does.
pkgconfig_DATA += lib/libattendre.pc
CLEANFILES += lib/libattendre.pc
lib/libattendre.pc: lib/attendre-release.h Makefile
	$(AM_V_GEN)printf '%s\n' 'prefix=$(prefix)' 'libdir=$(libdir)' \
	    'includedir=$(includedir)' '' 'Name: libattendre' \
	    'Description: Attendre for OpenFlow controllers and tools' \
	    "Version: $$(sed -n 's/.*ATTENDRE_RELEASE "\(.*\)"/\1/p' $<)" \
	    'Libs: -L$${libdir} -lopenvswitch $(LIBS) $(SSL_LIBS) $(CAPNG_LDADD)' \
	    'Cflags: -I$${includedir}' > $@
