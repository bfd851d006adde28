# Every target makes its own environment in .venv: with Python 3.11 if there is one, or with PYTHON=... if that is given.
PYBULLET ?= pybullet
INSTALL := python3 tools/install.py --python "$(PYTHON)" --pybullet $(PYBULLET)
BIN := .venv/bin

# With no bytecode kept, each process that a test starts would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test test-long test-views test-dds test-ros test-crtk test-dvrk test-install lint types docs docs-serve bench urdf identified identified-mtm calibration pictures lock

demo: .venv/.user
	$(BIN)/psmlab compare crown circle line block-o --controller ik --controller computed-torque \
	--arm identified --arm blender --out runs/demo --force

install: .venv/.dev

# .ci/offline keeps the tests off the network. Without KEEP_MEMORY, glibc gives each run's arrays back to the system.
KEEP_MEMORY := MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456
ON_TWO_CORES := OMP_NUM_THREADS=1 $(KEEP_MEMORY) .ci/offline $(BIN)/pytest -q -n 2 --dist worksteal
test: .venv/.dev
	$(ON_TWO_CORES) -m "not long and not realtime and not view and not install"

test-long: .venv/.dev
	$(ON_TWO_CORES) -m long

# A real window and a real browser, which draw in software and need both cores.
test-views: .venv/.dev
	.ci/offline $(BIN)/pytest -q -m "view and not realtime"

# These keep a clock between processes, so they run alone, on a machine that is otherwise idle.
test-dds: .venv/.dev
	.ci/awake .ci/offline $(BIN)/pytest -q -m "realtime and not ros and not crtk and not dvrk"

test-ros: .venv/.dev .venv-ros/.done
	PSMLAB_ROS_PYTHON="$(CURDIR)/.venv-ros/bin/python" .ci/awake .ci/offline $(BIN)/pytest -q -m ros tests/hardware

# In a shell where a dVRK workspace is sourced, with PSMLAB_ROS_PYTHON naming its Python; see docs/development.md.
test-crtk: .venv/.dev
	.ci/awake .ci/offline $(BIN)/pytest -q -m crtk tests/hardware

# In such a shell too, with psmlab's component built, and PSMLAB_DVRK naming dvrk_system or dvrk_console_json.
test-dvrk: .venv/.dev
	.ci/awake .ci/offline $(BIN)/pytest -q -m dvrk tests/hardware

test-install: .venv/.dev
	$(BIN)/pytest -q -n 2 -m install tests/test_install.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: .venv/.dev
	$(BIN)/mypy

docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "Open build/site/index.html. Its search needs a server: run \`make docs-serve\`."

docs-serve: .venv/.dev
	@test -d build/site || $(MAKE) docs
	$(BIN)/python -m http.server --bind 127.0.0.1 --directory build/site

bench: .venv/.dev
	.ci/offline $(BIN)/python benchmarks/run.py $(ONLY)

urdf: .venv/.user
	$(BIN)/psmlab export blender --out models/urdf/psm.urdf --force
	$(BIN)/psmlab export mtmr --out models/urdf/mtmr.urdf --force
	$(BIN)/psmlab export mtml --out models/urdf/mtml.urdf --force

# PSMLAB_DATA is the folder of outside data that docs/development.md describes. The arm was recorded under the
# servo of 2016, and ships with today's.
identified: .venv/.dev
	$(BIN)/psmlab identify "$(PSMLAB_DATA)/recordings/train.csv" --layout wpi --out models/arms/identified.toml \
	--commands "$(PSMLAB_DATA)/recordings/train_commands.csv" --servo 2016 \
	--force --no-report --description "A PSM Classic with a Large Needle Driver, fitted by \`make identified\` to \
	one_results.csv of Y. Wang, R. Gondokaryono, A. Munawar and G. S. Fischer (WPI AIM Lab; IEEE RA-L 4(4), 2019)."
	$(BIN)/python -c "from psmlab.models import load_arm; \
	load_arm('identified', servo='2023-08').parameters.write('models/arms/identified.toml')"

# The same for the right MTM, whose mirror image is the left one. Neither may hold up a real arm.
MTM_SOURCE := one_results.csv of Y. Wang, R. Gondokaryono, A. Munawar and G. S. Fischer (WPI AIM Lab; IEEE RA-L 4(4), 2019)
identified-mtm: .venv/.dev
	$(BIN)/psmlab identify "$(PSMLAB_DATA)/mtm/train.csv" --arm mtmr --layout wpi --out models/arms/mtmr.toml \
	--commands "$(PSMLAB_DATA)/mtm/train_commands.csv" --servo 2016 --force --no-report \
	--description "One right MTM on one day, fitted by \`make identified-mtm\` to $(MTM_SOURCE)."
	$(BIN)/python -c "from psmlab.models import load_arm; from psmlab.models.mirror import mirrored; \
	right = load_arm('mtmr', servo='today').parameters.replace(fit_for_hardware=False); \
	right.write('models/arms/mtmr.toml'); \
	description = 'The mirror image of mtmr, which was fitted to $(MTM_SOURCE). No left arm was recorded.'; \
	mirrored(right).replace(name='mtml', description=description).write('models/arms/mtml.toml')"

calibration: .venv/.dev
	$(BIN)/psmlab calibrate "$(PSMLAB_DATA)/calibration/train_commanded.npy" "$(PSMLAB_DATA)/calibration/train_measured.npy" \
	--out models/calibrations/berkeley.toml --force --no-report --example --description "An example of a real arm, and \
	nobody's correction. Fitted by \`make calibration\` to 3_training/random/raw of M. Hwang, B. Thananjeyan, S. Paradis, \
	D. Seita, J. Ichnowski, D. Fer, T. Low and K. Goldberg (UC Berkeley; IEEE RA-L 5(4), 2020)."

pictures: .venv/.dev
	$(BIN)/python docs/make_pictures.py

lock:
	scratch=$$(mktemp -d) && python3.11 -m venv $$scratch && $$scratch/bin/pip install --quiet -e '.[dev]' && \
	$$scratch/bin/pip list --format freeze --exclude psmlab --exclude pip --exclude setuptools > constraints.txt; \
	status=$$?; rm -r $$scratch; exit $$status

.venv/.user: pyproject.toml constraints.txt
	@$(INSTALL)
	@touch $@

.venv/.dev: pyproject.toml constraints.txt
	@$(INSTALL) --extra dev
	@touch .venv/.user $@

# rclpy hooks the start of the interpreter, so it gets an environment of its own.
.venv-ros/.done: | .venv/.dev
	$(BIN)/python -m venv .venv-ros
	.venv-ros/bin/pip install --quiet 'ros-jazzy-rclpy[fastrtps]==7.1.6' ros-jazzy-sensor-msgs==5.3.6 ros-jazzy-geometry-msgs==5.3.6
	touch $@
