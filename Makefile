RUN := scripts/run
RATE ?= 1
SEED ?= 0
FAULT ?= fog
OUT ?= build/replay

.PHONY: demo replay drive check test test-quick test-gpu test-installs lint bench laps bases docs

demo:
	@$(RUN) python scripts/demo.py --train "$(TRAIN)" --test "$(TEST)" --config "$(SETTINGS)" --rate "$(RATE)" --seed "$(SEED)"

replay:
	@$(RUN) python scripts/replay.py --model "$(MODEL)" --data "$(DATA)" --config "$(SETTINGS)" --rate "$(RATE)" --out "$(OUT)"

drive:
	@$(RUN) python scripts/drive.py --model "$(MODEL)" --fault "$(FAULT)" --seed "$(SEED)"

check:
	@$(MAKE) --no-print-directory --jobs 2 lint test-quick

test-quick:
	$(RUN) scripts/test quick

test: lint
	$(RUN) scripts/test

test-gpu:
	$(RUN) python -m pytest -m gpu

test-installs:
	$(RUN) scripts/check_installs

lint:
	$(RUN) scripts/lint

docs:
	$(RUN) python scripts/write_reference.py

bases:
	OMP_NUM_THREADS=1 $(RUN) python scripts/build_bases.py training/network/base/weights --seed $(SEED)

bench:
	$(RUN) benchmarks/run $(ONLY)

laps:
	OMP_NUM_THREADS=1 $(RUN) python benchmarks/lane_keeping.py build/laps --model "$(MODEL)" --seed "$(SEED)"
