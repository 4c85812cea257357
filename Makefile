# Each target builds .venv first, with nothing but Python 3.11+ and pip.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2
VALIDATE := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m validation

.PHONY: demo lab lesson docs test test-slow validate validate-quick validate-faults lint check-install check-newest bench bench-lab animation changes bias waiting replication phases states centres

demo: .venv/.has-sweep
	$(BIN)/agglo compare paper --set particles.replicas=8 -o out/paper --force

lab: .venv/.has-lab
	$(BIN)/agglo lab

lesson: .venv/.has-lesson
	$(BIN)/agglo lesson

# Built anew each time: Sphinx would keep a removed page, and not repeat an old warning.
docs: .venv/.has-docs
	rm -rf out/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs out/docs

test: .venv/.has-test
	$(PYTEST) -m "not slow" --dist loadfile

test-slow: .venv/.has-test .venv/.has-docs
	$(PYTEST) -m slow

validate: .venv/.has-agglo
	$(VALIDATE)

validate-quick: .venv/.has-agglo
	$(VALIDATE) --quick

validate-faults: .venv/.has-agglo
	$(VALIDATE) --faults

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python docs/check_docstrings.py

check-install:
	PYTHON=$(PYTHON) bash .ci/check-install

check-newest:
	bash .ci/check-newest

bench: .venv/.has-bench
	$(BIN)/python benchmarks/waits.py
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/growth.py

bench-lab: .venv/.has-test
	$(BIN)/python benchmarks/lab.py

animation: .venv/.has-agglo
	$(BIN)/agglo compare paper-fitted --set run.t_end=6000 --set run.save_every=100 \
		--set particles.positions=all --no-explain -o out/both --force
	$(BIN)/agglo plot out/both/meanfield.nc out/both/particles.nc -o docs/images/both.gif --force

changes: .venv/.has-agglo
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.changes

bias: .venv/.has-agglo
	$(BIN)/python benchmarks/bias.py

waiting: .venv/.has-agglo
	PYTHONPATH=. OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/waiting.py

replication: .venv/.has-agglo
	$(BIN)/agglo replicate -o docs/replication --force

PHASES := $(BIN)/agglo sweep paper --solver particles --set particles.replicas=4 \
	--set run.t_end=2000 --vary start.density=2.5:35:14

phases: .venv/.has-sweep
	$(PHASES) --vary economy.diffusion=0.003:3:7:log --set economy.q=0 -o out/phases-D
	$(PHASES) --vary economy.q=0,0.5,1,2,4,8 -o out/phases-q
	cp out/phases-D/sweep.png docs/images/phases-D.png
	cp out/phases-q/sweep.png docs/images/phases-q.png

states: .venv/.has-sweep
	$(BIN)/agglo states paper -o out/states --force
	$(BIN)/agglo states paper --set meanfield.cells_per_box=4 --follow 0.5,30 --branches 1 \
		-o out/diagram --force
	cp out/states/gallery.png out/diagram/diagram.png docs/images

centres: .venv/.has-agglo
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/centres.py
	$(BIN)/agglo theory centres --set economy.sensing_range=0.5 --set economy.q=0 -o out/range --force
	cp out/range/phase_diagram.png docs/images/range-phases.png

.venv/.has-agglo: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"agglo needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12 demo")'
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	touch $@

EXTRAS := bench docs lab lesson lint sweep test

$(EXTRAS:%=.venv/.has-%): .venv/.has-%: .venv/.has-agglo
	$(INSTALL) --editable '.[$*]'
	touch $@
