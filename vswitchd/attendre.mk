# Settings from the database, and their manual text.

vswitchd_ovs_vswitchd_SOURCES += \
	vswitchd/attendre-config.c \
	vswitchd/attendre-config.h

# Puts a group of ours ahead of the common columns of two tables.
CLEANFILES += vswitchd/vswitch-attendre.xml
vswitchd/vswitch-attendre.xml: vswitchd/vswitch.xml \
		vswitchd/attendre-Bridge.xml vswitchd/attendre-Interface.xml
	$(AM_V_GEN)awk -F '"' ' \
	    /<table name=/ { ours = "$(srcdir)/vswitchd/attendre-" $$2 ".xml" } \
	    /<group title="Common Columns"/ { \
	        while ((getline line < ours) > 0) print line \
	    } \
	    { print }' $< > $@.tmp
	$(AM_V_at)mv $@.tmp $@

# Debian's DPDK variant takes nothing else from its build tree.
CLEANFILES += ovs-vswitchd-dpdk
ovs-vswitchd-dpdk: $(BUILT_SOURCES)
	$(MAKE) $(AM_MAKEFLAGS) vswitchd/ovs-vswitchd$(EXEEXT)
	cp vswitchd/ovs-vswitchd$(EXEEXT) $@
