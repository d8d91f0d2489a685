# The Python package, and ovs.flow's decoders.

ovs_pyfiles += python/ovs/flow/ofp_attendre.py

nobase_pkgdata_DATA += \
	python/attendre/__init__.py \
	python/attendre/_framework.py \
	python/attendre/actions.py \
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
	python/attendre/model/controller.pml \
	python/attendre/model/hosts.pml \
	python/attendre/model/main.pml \
	python/attendre/model/names.pml \
	python/attendre/model/network.pml \
	python/attendre/model/spin.py \
	python/attendre/model/switch.pml \
	python/attendre/model/trace.py \
	python/attendre/osken.py \
	python/attendre/py.typed
