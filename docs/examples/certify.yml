# A GitHub Actions workflow. Save it as .github/workflows/certify.yml.
name: certify
on: [push, pull_request]

jobs:
  certify:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install haltcross from the wheel that this repository keeps
        run: pip install vendor/haltcross-*.whl
      - name: Certify the client
        run: haltcross certify --tag ouch50 --without feed --seed 1 --jobs 4 -- python adapter.py
      - name: Keep the report and the captures
        if: always()
        uses: actions/upload-artifact@v4
        with:
          name: certification
          path: certification
