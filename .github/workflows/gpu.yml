# Started by hand only, so that a pull request cannot run its code on the workstation.
name: GPU

on:
  workflow_dispatch:
    inputs:
      cuda:
        description: The CUDA release that the runner's card and driver support
        type: choice
        options: [cuda12, cuda13]
        default: cuda12

permissions:
  contents: read

concurrency: gpu # A second run on the same card would spoil the timings.

jobs:
  gpu:
    runs-on: [self-hosted, linux, x64, gpu]
    timeout-minutes: 120
    defaults:
      run:
        shell: bash # With pipefail, so that `tee` hides no failure.
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - name: Install
        # In a new environment: the runner's Python outlives the job, and the two CuPy wheels clash.
        env:
          CUDA_EXTRA: ${{ inputs.cuda }}
        run: |
          python -m venv --clear .venv
          .venv/bin/pip install -e ".[test,bench,$CUDA_EXTRA]"
      - name: Check the device
        run: |
          nvidia-smi | tee gpu-report.txt
          .venv/bin/tdse-xp check --backend cupy | tee -a gpu-report.txt
      - name: Test
        env:
          TDSE_XP_TEST_BACKENDS: cupy
        run: .venv/bin/pytest -m backends
      - name: Benchmark
        run: .venv/bin/python -m bench backends | tee -a gpu-report.txt
      - uses: actions/upload-artifact@v6
        if: ${{ !cancelled() }}
        with:
          name: gpu-report
          path: gpu-report.txt
