# The Python package, and ovs.flow's decoders.

ovs_pyfiles += python/ovs/flow/ofp_attendre.py

nobase_pkgdata_DATA += \
	python/attendre/__init__.py \
	python/attendre/_framework.py \
	python/attendre/actions.py \
	python/attendre/daemons.py \
	python/attendre/examples/__init__.py \
	python/attendre/examples/learning_switch.py \
	python/attendre/examples/messages.py \
	python/attendre/examples/route_flow.py \
	python/attendre/manager.py \
	python/attendre/mininet.py \
	python/attendre/model/__init__.py \
	python/attendre/model/__main__.py \
	python/attendre/model/apps/energy.pml \
	python/attendre/model/apps/learning.pml \
	python/attendre/model/apps/route-flow.pml \
	python/attendre/model/attendre.pml \
	python/attendre/model/consult.c \
	python/attendre/model/consult.pml \
	python/attendre/model/controller.pml \
	python/attendre/model/holds.pml \
	python/attendre/model/hosts.pml \
	python/attendre/model/inputs.py \
	python/attendre/model/main.pml \
	python/attendre/model/names.pml \
	python/attendre/model/network.pml \
	python/attendre/model/pan.py \
	python/attendre/model/python-controller.pml \
	python/attendre/model/python-table.pml \
	python/attendre/model/real/__init__.py \
	python/attendre/model/real/adviser.py \
	python/attendre/model/real/application.py \
	python/attendre/model/real/bridges.py \
	python/attendre/model/real/controller.py \
	python/attendre/model/real/custom.py \
	python/attendre/model/real/frames.py \
	python/attendre/model/real/guard.py \
	python/attendre/model/real/legend.py \
	python/attendre/model/real/numbering.py \
	python/attendre/model/real/replay.py \
	python/attendre/model/real/reports.py \
	python/attendre/model/real/requests.py \
	python/attendre/model/real/snapshots.py \
	python/attendre/model/real/switches.py \
	python/attendre/model/real/tables.py \
	python/attendre/model/real/topology.py \
	python/attendre/model/sizes.pml \
	python/attendre/model/spin.py \
	python/attendre/model/switch.pml \
	python/attendre/model/table.pml \
	python/attendre/model/trace.py \
	python/attendre/osken.py \
	python/attendre/py.typed
