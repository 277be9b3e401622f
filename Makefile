RUN := scripts/run
RATE ?= 1

.PHONY: demo test test-gpu lint bench

demo:
	@$(RUN) python scripts/demo.py --train "$(TRAIN)" --test "$(TEST)" --rate "$(RATE)"

test: lint
	$(RUN) python -m pytest

test-gpu:
	$(RUN) python -m pytest -m gpu

lint:
	$(RUN) scripts/lint

bench:
	$(RUN) python -m pip install --quiet -r benchmarks/requirements.txt
	$(RUN) benchmarks/run $(ONLY)
