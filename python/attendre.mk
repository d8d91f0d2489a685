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
	python/attendre/mininet.py \
	python/attendre/osken.py \
	python/attendre/py.typed
