name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install gmsh's system libraries
        run: |
          sudo apt-get update
          sudo apt-get install -y libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1
      - run: make test-all
      - run: make lint

  docker:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: docker build -f docker/Dockerfile -t fracdolfinx .
      - name: Run the demo in the image
        run: |
          docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/data" fracdolfinx \
            mpirun -n 2 python3 /opt/fracdolfinx/demos/circle_cell.py
          jq -e '.classical[0][0] - 1.514803 | fabs < 7.5e-4' output/circle/result.json
