name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # the upgrade tests and make api build the releases
          persist-credentials: false
      - uses: actions/checkout@v5
        with:
          repository: Azure/azure-resource-manager-schemas
          sparse-checkout: schemas
          path: bin/arm
          persist-credentials: false
      - uses: actions/setup-go@v6
        with:
          go-version-file: go.mod
          cache-dependency-path: "**/go.sum"
      - uses: actions/setup-node@v5
        with:
          node-version: 22
      - uses: opentofu/setup-opentofu@v1
        with:
          tofu_version: 1.11.5
          tofu_wrapper: false
      - name: Install the templates' validators
        run: |
          # main.json records the compiler's version.
          curl --fail --silent --location --output bin/bicep https://github.com/Azure/bicep/releases/download/v0.29.47/bicep-linux-x64
          chmod +x bin/bicep
          tofu -chdir=infra/azure/examples providers mirror "$PWD/bin/tofu-plugins"
          python3 -m venv bin/python && bin/python/bin/pip install --quiet cfn-lint==1.47.1
      - run: go mod tidy -diff
      - run: make lint
      - run: make api
      - run: make demo
      - run: make test ARM_SCHEMAS=bin/arm/schemas BICEP="$PWD/bin/bicep" TOFU_PLUGINS=bin/tofu-plugins CFN_LINT_PYTHON="$PWD/bin/python/bin/python"
      - run: make release
