# Every target sets up .venv by itself.
#   PROFILE=quick  small sizes, written under outputs/ so that results/ stays as it is
#   OUT=dir        where to write
#   DATA=dir       where the real data sets are kept or fetched to (docs/reference/benchmark.md)
#   ARGS='...'     further arguments for the command
PROFILE ?= full
DATA ?= data
ROOT := $(if $(filter quick,$(PROFILE)),outputs/quick,results)
BIN := .venv/bin
READY := .venv/.ready
FLOORS := build/floors
DOCS_READY := .venv/.docs-ready
RUN = $(BIN)/python run.py profile=$(PROFILE) data_dir="$(DATA)" $(ARGS)

.PHONY: figures benchmark auto studies tuning audit report bench test test-floors lint docs serve-docs check-wheel install

figures: $(READY)
	$(RUN) experiment=paper output_dir="$(or $(OUT),$(ROOT))"

benchmark auto studies tuning: $(READY)
	$(RUN) experiment=$@ output_dir="$(or $(OUT),$(ROOT)/$@)"

audit: $(READY)
	$(BIN)/python scripts/audit.py --profile $(PROFILE) "$(or $(OUT),$(ROOT))"

report: $(READY)
	$(BIN)/python scripts/report.py "$(or $(OUT),$(ROOT))"

bench: $(READY)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev,bench]'
	$(BIN)/python scripts/bench.py --profile $(PROFILE) --figure "$(or $(OUT),$(ROOT))/speed.png" $(ARGS)

# The tests start hundreds of processes. None should compile the sources, or start threads for BLAS
# on cores that other tests are using.
test: $(READY)
	$(BIN)/python -m compileall -q dprobgd baselines experiments
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal $(ARGS)

# The oldest versions that pyproject.toml allows, on the oldest Python.
test-floors: $(FLOORS)/.ready
	$(FLOORS)/bin/python -m pytest -q -n auto --maxprocesses 4 $(ARGS)

$(FLOORS)/.ready: pyproject.toml
	$(or $(PYTHON),python3.11) -m venv --clear $(FLOORS)
	sed -n '/^dependencies/,/^dev = /p' pyproject.toml | grep -o '"[^"]*>=[0-9.]*' \
	  | sed 's/"//; s/\[.*\]//; s/>=/==/' > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --constraint $(FLOORS)/floors.txt --editable '.[dev]'
	@touch $@

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(DOCS_READY) build/pages
	$(BIN)/mkdocs build --strict $(ARGS)

# The search needs a server; it does not work on pages opened as files.
serve-docs: docs
	$(BIN)/python -m http.server --bind 127.0.0.1 --directory build/site 8000

build/pages:
	mkdir -p $@
	ln -s $(addprefix ../../,README.md CHANGELOG.md LICENSE docs results) $@

$(DOCS_READY): $(READY)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev,docs]'
	@touch $@

check-wheel: $(READY)
	bash scripts/check_wheel.sh

install: $(READY)

$(READY): pyproject.toml constraints.txt
	@test -d dprobgd/conf/ || { echo "This checkout has no symlinks. Clone with" \
	  "'git clone -c core.symlinks=true', or use 'pip install .' and dprobgd-run." >&2; exit 1; }
	@test -x $(BIN)/pip || { \
	  for python in $(PYTHON) python3.11 python3.12 python3.13 python3.14 python3 python; do \
	    $$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	      && exec $$python -m venv .venv; \
	  done; \
	  echo "Python 3.11 or later is needed; name one with PYTHON=/path/to/python." >&2; exit 1; }
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@
