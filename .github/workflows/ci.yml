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
      - run: go mod tidy -diff
      - run: make lint
      - run: make api
      - run: make demo
      - run: make test ARM_SCHEMAS=bin/arm/schemas BICEP="$(command -v bicep)"
      - run: make release
