# The proxy.

bin_PROGRAMS += utilities/ovs-attendre-proxy
utilities_ovs_attendre_proxy_LDADD = lib/libopenvswitch.la $(SSL_LIBS)
utilities_ovs_attendre_proxy_SOURCES = \
	utilities/attendre-proxy/confirm/changes.c \
	utilities/attendre-proxy/confirm/changes.h \
	utilities/attendre-proxy/confirm/check.c \
	utilities/attendre-proxy/confirm/check.h \
	utilities/attendre-proxy/confirm/confirm.c \
	utilities/attendre-proxy/confirm/confirm.h \
	utilities/attendre-proxy/confirm/fate.c \
	utilities/attendre-proxy/confirm/fate.h \
	utilities/attendre-proxy/confirm/mirror.c \
	utilities/attendre-proxy/confirm/mirror.h \
	utilities/attendre-proxy/confirm/plan.c \
	utilities/attendre-proxy/confirm/plan.h \
	utilities/attendre-proxy/journal/file.c \
	utilities/attendre-proxy/journal/file.h \
	utilities/attendre-proxy/journal/journal.c \
	utilities/attendre-proxy/journal/journal.h \
	utilities/attendre-proxy/journal/watch.c \
	utilities/attendre-proxy/journal/watch.h \
	utilities/attendre-proxy/main.c \
	utilities/attendre-proxy/relay/branch.c \
	utilities/attendre-proxy/relay/branch.h \
	utilities/attendre-proxy/relay/relay.c \
	utilities/attendre-proxy/relay/relay.h \
	utilities/attendre-proxy/relay/settings.c \
	utilities/attendre-proxy/relay/settings.h \
	utilities/attendre-proxy/relay/stage.c \
	utilities/attendre-proxy/relay/stage.h \
	utilities/attendre-proxy/scout/greeter.c \
	utilities/attendre-proxy/scout/greeter.h \
	utilities/attendre-proxy/scout/hide.c \
	utilities/attendre-proxy/scout/hide.h \
	utilities/attendre-proxy/scout/marks.c \
	utilities/attendre-proxy/scout/marks.h \
	utilities/attendre-proxy/scout/scout.c \
	utilities/attendre-proxy/scout/scout.h \
	utilities/attendre-proxy/scout/traps.c \
	utilities/attendre-proxy/scout/traps.h \
	utilities/attendre-proxy/scout/trunks.c \
	utilities/attendre-proxy/scout/trunks.h \
	utilities/attendre-proxy/stages.c \
	utilities/attendre-proxy/stages.h
