PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
PYTEST := $(BIN)/pytest --numprocesses auto --dist worksteal
# A fit amplifies rounding, so a seeded figure differs between processors. These settings give it the same kernels on all.
AVX2 := OPENBLAS_CORETYPE=Haswell ATEN_CPU_CAPABILITY=avx2 MKL_ENABLE_INSTRUCTIONS=AVX2 \
	NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL AVX512_SPR"

.PHONY: install demo console test test-slow first-policies lint docs

install: $(INSTALLED)

# Each of these files says that some extras are installed. The demo and the console take only their own.
$(INSTALLED): EXTRAS := sim,onnx,gym,console,camera,figures,ros,cluster,dev,docs
$(INSTALLED)-sim: EXTRAS := sim
$(INSTALLED)-console: EXTRAS := console
$(INSTALLED) $(INSTALLED)-sim $(INSTALLED)-console: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "Ukemi needs Python 3.11: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$(EXTRAS)]'
	touch $@

demo: $(INSTALLED)-sim
	$(BIN)/ukemi transfer walk

console: $(INSTALLED)-console
	$(BIN)/ukemi console

test: $(INSTALLED)
	$(PYTEST)

test-slow: $(INSTALLED)
	$(PYTEST) -m "slow and not avx2 and not alone"
	$(BIN)/pytest -m alone
	$(AVX2) $(PYTEST) -m avx2

# What `transfer` begins with on the shipped robots. Renew it after a change of their files, the gait or the prior.
first-policies: $(INSTALLED)
	for robot in bioloid_gp x_humanoid; do \
		$(BIN)/ukemi refine walk --robot $$robot --generations 60 \
			--out sim/ukemi_sim/problems/first_policies/$$robot.walk.json || exit; \
	done

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(INSTALLED)
	$(BIN)/mkdocs build --strict
