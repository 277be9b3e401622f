RUN := scripts/run
RATE ?= 1
SEED ?= 0

.PHONY: demo check test test-gpu test-installs lint bench bases

demo:
	@$(RUN) python scripts/demo.py --train "$(TRAIN)" --test "$(TEST)" --config "$(SETTINGS)" --rate "$(RATE)" --seed "$(SEED)"

check: lint
	$(RUN) scripts/test quick

test: lint
	$(RUN) scripts/test

test-gpu:
	$(RUN) python -m pytest -m gpu

test-installs:
	$(RUN) scripts/check_installs

lint:
	$(RUN) scripts/lint

bases:
	OMP_NUM_THREADS=1 $(RUN) python scripts/build_bases.py training/base/weights --seed $(SEED)

bench:
	$(RUN) python -m pip install --quiet -r benchmarks/requirements.txt
	$(RUN) benchmarks/run $(ONLY)
