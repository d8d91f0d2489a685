# The reference controller, the command-line tool and the proxy.  Their folders
# cannot have the names of the programs, which are built beside them.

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
	utilities/attendre/compare/backup.c \
	utilities/attendre/compare/backup.h \
	utilities/attendre/compare/compare.c \
	utilities/attendre/compare/compare.h \
	utilities/attendre/compare/damage.c \
	utilities/attendre/compare/damage.h \
	utilities/attendre/compare/describe.c \
	utilities/attendre/compare/describe.h \
	utilities/attendre/compare/encode.c \
	utilities/attendre/compare/encode.h \
	utilities/attendre/compare/findings.c \
	utilities/attendre/compare/findings.h \
	utilities/attendre/compare/generate.c \
	utilities/attendre/compare/generate.h \
	utilities/attendre/compare/outcome.c \
	utilities/attendre/compare/outcome.h \
	utilities/attendre/compare/phrases.c \
	utilities/attendre/compare/phrases.h \
	utilities/attendre/compare/record.c \
	utilities/attendre/compare/record.h \
	utilities/attendre/compare/rig.c \
	utilities/attendre/compare/rig.h \
	utilities/attendre/compare/search.c \
	utilities/attendre/compare/search.h \
	utilities/attendre/compare/shrink.c \
	utilities/attendre/compare/shrink.h \
	utilities/attendre/compare/side.c \
	utilities/attendre/compare/side.h \
	utilities/attendre/compare/trial.c \
	utilities/attendre/compare/trial.h \
	utilities/attendre/journal/births.c \
	utilities/attendre/journal/births.h \
	utilities/attendre/journal/events.c \
	utilities/attendre/journal/events.h \
	utilities/attendre/journal/moment.c \
	utilities/attendre/journal/moment.h \
	utilities/attendre/journal/replay.c \
	utilities/attendre/journal/replay.h \
	utilities/attendre/main.c \
	utilities/attendre/measure/measure.c \
	utilities/attendre/measure/measure.h \
	utilities/attendre/measure/modify.c \
	utilities/attendre/measure/modify.h \
	utilities/attendre/measure/overlap.c \
	utilities/attendre/measure/overlap.h \
	utilities/attendre/measure/probe.c \
	utilities/attendre/measure/probe.h \
	utilities/attendre/measure/report.c \
	utilities/attendre/measure/report.h \
	utilities/attendre/measure/results.c \
	utilities/attendre/measure/results.h \
	utilities/attendre/measure/speed.c \
	utilities/attendre/measure/speed.h \
	utilities/attendre/measure/subject.c \
	utilities/attendre/measure/subject.h \
	utilities/attendre/reroute.c \
	utilities/attendre/reroute.h \
	utilities/attendre/shadow/capture.c \
	utilities/attendre/shadow/capture.h \
	utilities/attendre/shadow/control.c \
	utilities/attendre/shadow/control.h \
	utilities/attendre/shadow/copies.c \
	utilities/attendre/shadow/copies.h \
	utilities/attendre/shadow/fingerprint.c \
	utilities/attendre/shadow/fingerprint.h \
	utilities/attendre/shadow/handover.c \
	utilities/attendre/shadow/handover.h \
	utilities/attendre/shadow/journey.c \
	utilities/attendre/shadow/journey.h \
	utilities/attendre/shadow/place.h \
	utilities/attendre/shadow/policy.c \
	utilities/attendre/shadow/policy.h \
	utilities/attendre/shadow/production.c \
	utilities/attendre/shadow/production.h \
	utilities/attendre/shadow/promote.c \
	utilities/attendre/shadow/promote.h \
	utilities/attendre/shadow/report.c \
	utilities/attendre/shadow/report.h \
	utilities/attendre/shadow/ring.c \
	utilities/attendre/shadow/ring.h \
	utilities/attendre/shadow/selector.c \
	utilities/attendre/shadow/selector.h \
	utilities/attendre/shadow/shadow.c \
	utilities/attendre/shadow/shadow.h \
	utilities/attendre/shadow/source.h \
	utilities/attendre/shadow/tap.c \
	utilities/attendre/shadow/tap.h \
	utilities/attendre/shadow/verdicts.c \
	utilities/attendre/shadow/verdicts.h \
	utilities/attendre/shadow/wires.c \
	utilities/attendre/shadow/wires.h \
	utilities/attendre/strip.c \
	utilities/attendre/strip.h \
	utilities/attendre/tool/database.c \
	utilities/attendre/tool/database.h \
	utilities/attendre/tool/tool.c \
	utilities/attendre/tool/tool.h \
	utilities/attendre/trace/guesses.c \
	utilities/attendre/trace/guesses.h \
	utilities/attendre/trace/headers.c \
	utilities/attendre/trace/headers.h \
	utilities/attendre/trace/history.c \
	utilities/attendre/trace/history.h \
	utilities/attendre/trace/input.c \
	utilities/attendre/trace/input.h \
	utilities/attendre/trace/origin.c \
	utilities/attendre/trace/origin.h \
	utilities/attendre/trace/show.c \
	utilities/attendre/trace/show.h \
	utilities/attendre/trace/trace.c \
	utilities/attendre/trace/trace.h \
	utilities/attendre/trace/walk.c \
	utilities/attendre/trace/walk.h \
	utilities/attendre/twin/network.c \
	utilities/attendre/twin/network.h \
	utilities/attendre/twin/sandbox.c \
	utilities/attendre/twin/sandbox.h \
	utilities/attendre/twin/tables.c \
	utilities/attendre/twin/tables.h \
	utilities/attendre/twin/twin.c \
	utilities/attendre/twin/twin.h \
	utilities/attendre/verify.c \
	utilities/attendre/verify.h

include utilities/attendre-proxy.mk

ATTENDRE_MANS = \
	utilities/attendre-proxy/ovs-attendre-proxy.8 \
	utilities/attendre-controller/ovs-attendre-controller.8 \
	utilities/attendre/ovs-attendre.8
man_MANS += $(ATTENDRE_MANS)
MAN_ROOTS += $(ATTENDRE_MANS:.8=.8.in)
CLEANFILES += $(ATTENDRE_MANS)

pkgdata_DATA += utilities/attendre.lua utilities/attendre-mn.py
CLEANFILES += utilities/attendre-mn.py
