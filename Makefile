# Every target does its own set-up, in .venv.
#   make demo                       trade a synthetic market on a temporary cluster
#   make test                       lint, then test the compiled build and the interpreted core
#   make bench [ARGS="plain idle"]  the benchmark suite, or some of its rows
#   make standby                    three NATS servers, an active cluster and a standby
# PYTHON=... picks the interpreter. With no C compiler, add SLACKWATER_BUILD=interpreted to `test`.

VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet
CORE_TESTS := tests/test_build.py tests/sequencer tests/shards tests/signals \
	tests/gateway/test_ingress.py tests/research/test_explain.py tests/slackwater/test_native.py \
	tests/slackwater/test_tape.py --ignore=tests/shards/rules/test_conformance.py
TABLE_TESTS := tests/shards/rules tests/reference tests/research/test_explain.py \
	tests/research/test_synthetic.py tests/research/studies tests/slackwater/test_fields.py \
	tests/sequencer/test_core.py tests/gateway/test_ingress.py tests/gateway/test_routing.py \
	tests/gateway/fix/test_instructions.py tests/gateway/fix/test_executions.py \
	tests/ops/console/test_ticket.py tests/ops/console/test_orders.py tests/ops/console/test_view.py \
	tests/marketdata/test_translator.py tests/releases/test_clients.py tests/docs/test_reference.py \
	--ignore=tests/shards/rules/test_conformance.py
PYTHON ?= python3 python3.13 python3.12 python3.11 python $(wildcard $(HOME)/.pyenv/versions/3.*/bin/python)

# Run as a script and with the checkout last on the path, pytest imports the installed package.
INSTALLED_PYTEST := env -u PYTHONPATH $(BIN)/pytest --import-mode=append
SIDE_BY_SIDE := --numprocesses=4 --dist=loadfile --no-loadscope-reorder

.PHONY: demo standby test-standby test lint test-installed test-interpreted test-tables test-installs bench install clean
.DELETE_ON_ERROR:

demo: install
	@$(BIN)/slackwater demo $(ARGS)

standby: install $(VENV)/standby.extra
	@$(BIN)/python -P -m slackwater.ops.standby

test: lint test-installed test-interpreted

lint: $(VENV)/test.extra
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

test-installed: export SLACKWATER_BUILD ?= compiled
test-installed: install $(VENV)/test.extra
	$(INSTALLED_PYTEST) $(SIDE_BY_SIDE) $(ARGS)

test-interpreted: $(VENV)/test.extra
	SLACKWATER_BUILD=interpreted PYTHONPATH="$(CURDIR)" $(BIN)/pytest $(SIDE_BY_SIDE) $(CORE_TESTS)

test-tables: $(VENV)/test.extra
	PYTHONPATH="$(CURDIR)" $(BIN)/pytest --quiet --numprocesses=2 $(TABLE_TESTS) $(ARGS)

# A long run: installs the committed source from a wheel and from a git URL.
test-installs: $(VENV)/test.extra
	$(BIN)/python -m tests.installs

# A long run, as root: faults of hosts and links in network namespaces, and then simulated ones.
FAULTS ?= 50
SEEDS ?= 10000
test-standby: $(VENV)/test.extra
	$(BIN)/python -m tests.replication.namespaces --faults $(FAULTS)
	$(BIN)/python -m tests.replication.faults --seeds $(SEEDS)

# The clusters' folders go under build/, since /tmp may be memory, where a sync costs nothing.
bench: install $(VENV)/bench.extra
	@mkdir -p build/bench
	@TMPDIR="$(CURDIR)/build/bench" $(BIN)/python -P -m slackwater.ops.bench \
		--json build/bench/figures.json --plot build/bench/latency.svg $(ARGS)

install: $(VENV)/runtime.extra
	@sources=$$(find -L slackwater compat setup.py pyproject.toml MANIFEST.in -type f ! -name '*.pyc' \
		-exec cksum {} + | sort | cksum); \
	built=$$(cat $(VENV)/installed 2>/dev/null); \
	case "$$built" in "$$sources $(SLACKWATER_BUILD)"*) exit 0;; esac; \
	echo "Building Slackwater. Compiling it takes a few minutes." >&2; \
	rm -f $(VENV)/installed; \
	$(PIP) install --force-reinstall --no-deps . || exit; \
	version=$$($(BIN)/slackwater --version) || exit; \
	echo "$$version" >&2; \
	echo "$$sources $${version#*, }" > $(VENV)/installed

# The package's dependencies, or those of an extra, without building the package for them.
$(VENV)/%.extra: pyproject.toml | $(VENV)/ready
	@echo "Installing $* dependencies into $(VENV)" >&2
	@$(BIN)/python -c "import tomllib; project = tomllib.load(open('$<', 'rb'))['project']; \
		print(*project['dependencies'], *project['optional-dependencies'].get('$*', []), sep='\n')" > $@
	@$(PIP) install --requirement $@

$(VENV)/test.extra $(VENV)/bench.extra $(VENV)/standby.extra: | $(VENV)/runtime.extra

$(VENV)/ready:
	@for python in $(PYTHON); do \
		if "$$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then \
			"$$python" -m venv --clear $(VENV) && touch $@; exit; \
		fi; \
	done; \
	echo "Slackwater needs Python 3.11 or later, with venv: install one, or pass PYTHON=PATH" >&2; exit 1

clean:
	rm -rf $(VENV) build dist *.egg-info
