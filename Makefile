# Each target installs what it needs into a virtual environment of its own.
PYTHON ?= python3
BIN := .venv/bin
DEMO := runs/demo-$(shell date +%Y%m%d-%H%M%S)

.PHONY: demo lint quick test docs integration speed results trained-results pictures

demo: .venv/.rl
	$(BIN)/v2i-gym train --env V2I/Highway-v0 --out $(DEMO)
	$(BIN)/v2i-gym benchmark --env V2I/Highway-v0 --agents oracle,$(DEMO),equal --out $(DEMO)/benchmark

lint: .venv/.rl,dev,render,minari,tables,pettingzoo
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

quick: lint
	$(BIN)/pytest -n auto --maxprocesses 4 -m "not slow and not integration"

test: lint
	$(BIN)/pytest -n auto --maxprocesses 4

docs: .venv/.docs
	$(BIN)/python scripts/task_pages.py
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs docs/_build/html

# RLlib pins an older Gymnasium and Tianshou an older pandas, so the heavy libraries get an environment apart.
integration: .venv-integration/.rl,dev,render,minari,tables,pettingzoo,supersuit,gnn,zoo,rllib,torchrl,tianshou,skrl,ray,sumo
	.venv-integration/bin/pytest -m integration

# A peer brings pygame, which would overwrite our pygame-ce.
speed: .venv-speed/.rl,peers
	mkdir -p results
	.venv-speed/bin/python benchmarks/speed.py > results/speed.md
	.venv-speed/bin/python benchmarks/joint_scheduling.py >> results/speed.md
	.venv-speed/bin/python scripts/pages.py docs/performance.md results/speed.md

# It trains nothing. NGSIM=FILE measures the section on recorded traffic too.
results: .venv/.rl
	$(BIN)/python scripts/results.py $(if $(NGSIM),--ngsim $(NGSIM))
	$(BIN)/python scripts/gnn_joint_scheduling.py
	$(BIN)/python scripts/reliable_density.py
	$(BIN)/python scripts/sweep_figures.py

# The rows whose weights are not shipped. It trains for hours, and can be stopped and continued.
trained-results: .venv/.rl,dev
	$(BIN)/python scripts/trained_results.py

pictures: .venv/.rl
	$(BIN)/python scripts/pictures.py

NEW_ENOUGH := import sys; sys.version_info >= (3, 10) or sys.exit('v2i-gym needs Python 3.10 or newer, and %s is \
	%d.%d. Name another, as in: make demo PYTHON=python3.13' % (sys.executable, sys.version_info[0], sys.version_info[1]))

# An environment whose Python is too old, or gone, is made anew. A stamp named for a list of extras says that they are
# installed.
define install
	@$(@D)/bin/python -c "$(NEW_ENOUGH)" 2>/dev/null && test -x $(@D)/bin/pip || { \
		$(PYTHON) -c "$(NEW_ENOUGH)" && $(PYTHON) -m venv --clear $(@D); }
	$(@D)/bin/pip install --quiet -c constraints.txt -e ".[$*]"
	touch $@
endef

.venv/.%: pyproject.toml constraints.txt
	$(install)

.venv-integration/.%: pyproject.toml constraints.txt
	$(install)

.venv-speed/.%: pyproject.toml constraints.txt
	$(install)
