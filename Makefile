VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
# Everything but the race detector is compiled in one way, and so only once.
GO       = CGO_ENABLED=0 GOFLAGS="$$(go env GOFLAGS) -trimpath" go
BUILD    = $(GO) build -ldflags "-s -w -X main.version=$(VERSION)"
# Both clouds run linux/amd64. For `func start` on another system: make package AZURE_OS=darwin AZURE_ARCH=arm64
AZURE_OS   ?= linux
AZURE_ARCH ?= amd64
EXE        = $(if $(filter windows,$(AZURE_OS)),.exe)
TARGETS    ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
# Building it takes minutes, so name an installed one if you have it.
GOLANGCI_LINT ?= $(GO) tool -modfile="$(CURDIR)/tools/lint/go.mod" golangci-lint
# Under -trimpath a shared cache would answer with another clone's paths, which no exclusion matches.
export GOLANGCI_LINT_CACHE = $(CURDIR)/bin/lint-cache
FUZZTIME   ?= 20000x
# So that the property tests repeat even in a package whose TestMain fixes no seed.
export RAPID_SEED ?= 1
EMULATORS  = tools/emulators/node_modules/.package-lock.json
VALIDATORS = tools/templates/node_modules/.package-lock.json
# The releases that e2e/upgrade_test.go starts from.
RELEASED   = bin/released/16eb627/blobferry bin/released/50fb40a/blobferry
API_COMMIT = 50fb40a
# $(call extract,COMMIT,FOLDER) needs the clone's history.
extract    = rm -rf $2 && mkdir -p $2 && git archive --output=$2.tar $1 && tar -xf $2.tar -C $2 && rm $2.tar
# The tests run the packages, so they are built for this machine.
MAKE_HERE  = $(MAKE) --no-print-directory AZURE_OS=$$(go env GOOS) AZURE_ARCH=$$(go env GOARCH)
# Each package's tests run in its own folder, so the path must be absolute.
ifdef RECORDINGS
override RECORDINGS := $(abspath $(RECORDINGS))
export RECORDINGS
endif

.PHONY: bin/sandbox help build package package-azure package-lambda release demo sandbox quick test e2e-programs test-live fuzz arm templates lint api properties soak bench deploy-azure deploy-aws clean

help: ## show this list
	@awk -F':.*## ' '/^[a-z-]+:.*## / {printf "  make %-13s %s\n", $$1, $$2}' Makefile

build: ## bin/blobferry, static
	$(BUILD) -o bin/blobferry ./cmd/blobferry

package: package-azure package-lambda ## dist/azure/, dist/blobferry-azure.zip and dist/blobferry-lambda.zip

package-azure:
	rm -rf dist/azure dist/blobferry-azure.zip && mkdir -p dist/azure
	cp -R host.json functions/* dist/azure/
	GOOS=$(AZURE_OS) GOARCH=$(AZURE_ARCH) $(BUILD) -o dist/azure/blobferry$(EXE) ./cmd/blobferry
	$(GO) run ./tools/archive dist/azure dist/blobferry-azure.zip

package-lambda:
	rm -rf dist/lambda dist/blobferry-lambda.zip
	GOOS=linux GOARCH=amd64 $(BUILD) -tags lambda.norpc -o dist/lambda/bootstrap ./cmd/blobferry-lambda
	$(GO) run ./tools/archive dist/lambda dist/blobferry-lambda.zip

release: package ## dist/release/: the command for each of TARGETS, both packages, and their checksums
	rm -rf dist/release && mkdir -p dist/release && cp dist/blobferry-azure.zip dist/blobferry-lambda.zip dist/release/
	for target in $(TARGETS); do \
		os=$${target%/*} arch=$${target#*/}; \
		GOOS=$$os GOARCH=$$arch $(BUILD) -o dist/release/blobferry-$$os-$$arch$$(GOOS=$$os go env GOEXE) ./cmd/blobferry || exit; \
	done
	cd dist/release && shasum -a 256 blobferry-* >SHA256SUMS

demo: $(EMULATORS) ## copy a small and a large blob in Azurite, end to end
	@$(MAKE_HERE) --silent package-azure
	@$(GO) run ./tools/demo

sandbox: $(EMULATORS) build bin/sandbox ## run Azurite for docs/getting-started.md and the guides
	@bin/sandbox start

bin/sandbox:
	$(GO) build -o $@ ./tools/sandbox

# The simulation runs its default 300 seeds. A package that no edit has reached answers from go test's cache.
quick: $(EMULATORS) ## about a minute: go vet, the unit tests without the race detector, and the command line's scripts
	$(GO) vet ./...
	$(GO) test $$($(GO) list ./... | grep -Ev '/(e2e|internal/live/rehearsal)$$')
	$(GO) test -parallel 8 -run '^TestScripts$$' ./e2e

# Their workers take turns, so the race detector would only make them slow.
IN_TURNS = TestSimulation|TestSimulationWithAFeed|TestSimulationWithRuns|TestSimulationWithAHistory|TestSimulationOfWorkflows|TestSabotageIsCaught
# These make one request at a time, at every point of a run or for thousands of its pages.
IN_SERIES = TestAKillAtAnyPointLeavesTheCountsExact|TestARunThatADuplicateHasEndedComesRightWhenItsDeadTwinIsBack|TestTwoRunsOfTheSameBlobsShareTheWorkAndTheCredit|TestALateRecordCountsInALongRunWhoseSumStaysSmall

test: $(EMULATORS) $(RELEASED) e2e-programs templates ## the tests, with the emulators installed and started
	go test -race -count=1 -timeout 30m -parallel 8 -skip '^($(IN_TURNS)|$(IN_SERIES))$$' ./...
	$(GO) test -count=1 -run '^($(IN_SERIES))$$' ./internal/pipeline ./internal/runs
	$(GO) test -count=1 -run TestSabotageIsCaught ./internal/simulation
	$(GO) test -count=1 -run TestSimulation ./internal/simulation -seeds 10000
	$(MAKE) --no-print-directory fuzz
ifndef RECORDINGS
	@echo "The adapters and the testbed were NOT held to the live service's replies: RECORDINGS is not set (see docs/evidence.md)."
endif

# What the tests in e2e/ run. They make this themselves; make test does so first, so that they have only to link.
e2e-programs: bin/sandbox
	$(MAKE_HERE) package
	$(GO) -C tools/lambda build -o ../../bin/ tool

# The binary runs by itself, so that a signal reaches the process that removes the containers.
test-live: ## try two real accounts, BLOBFERRY_LIVE_SOURCE and BLOBFERRY_LIVE_DESTINATION (see docs/testing.md)
	@$(GO) test -c -o bin/live.test ./internal/live
	@bin/live.test -live -test.parallel 8 -test.run 'TestLive/$(LIVE_PART)'

fuzz: ## fuzz the message, URL, pattern, configuration, change feed and listing readers (FUZZTIME=10m for longer)
	$(GO) test -run '^$$' -fuzz FuzzDecode -fuzztime $(FUZZTIME) -fuzzminimizetime 100x ./events
	$(GO) test -run '^$$' -fuzz FuzzParse -fuzztime $(FUZZTIME) -fuzzminimizetime 100x ./internal/location
	$(GO) test -run '^$$' -fuzz FuzzNaming -fuzztime $(FUZZTIME) -fuzzminimizetime 100x ./internal/selector
	$(GO) test -run '^$$' -fuzz FuzzLoad -fuzztime $(FUZZTIME) -fuzzminimizetime 100x ./internal/config
	$(GO) test -run '^$$' -fuzz FuzzFile -fuzztime $(FUZZTIME) -fuzzminimizetime 100x ./internal/feed
	$(GO) test -run '^$$' -fuzz FuzzListing -fuzztime $(FUZZTIME) -fuzzminimizetime 100x ./internal/storage/azureblob

arm: ## compile infra/azure/main.bicep to main.json, with BICEP or the bicep on the PATH
	$(or $(BICEP),bicep) build infra/azure/main.bicep --no-restore

templates: $(VALIDATORS) ## validate and evaluate the templates; it names the checks that it skips (see docs/testing.md)
	npm run --silent --prefix tools/templates test
ifdef BICEP
	BICEP=$(BICEP) npm run --silent --prefix tools/templates test:bicep
else
	@echo "The Bicep files were NOT compiled: BICEP is not set."
endif
ifdef TOFU_PLUGINS
	TOFU_PLUGINS=$(abspath $(TOFU_PLUGINS)) npm run --silent --prefix tools/templates test:tofu
else
	@echo "The Terraform example was NOT validated: TOFU_PLUGINS is not set."
endif
ifdef CFN_LINT_PYTHON
	npm run --silent --prefix tools/templates test:cfn-lint
else
	@echo "The AWS template was NOT checked by cfn-lint: CFN_LINT_PYTHON is not set."
endif
ifdef ARM_SCHEMAS
	ARM_SCHEMAS=$(abspath $(ARM_SCHEMAS)) npm run --silent --prefix tools/templates test:azure
else
	@echo "The ARM template was NOT validated: ARM_SCHEMAS is not set."
endif

lint: $(VALIDATORS) ## go vet, golangci-lint, actionlint, tsc, oxlint and, if it is installed, shellcheck
	$(GO) vet ./...
	$(GOLANGCI_LINT) run
	cd tools/api && $(GOLANGCI_LINT) run
	$(GO) tool -modfile=tools/workflows/go.mod actionlint
	npm run --silent --prefix tools/templates lint
	@if command -v shellcheck >/dev/null; then shellcheck -x .ci/run infra/*.sh infra/*/*.sh infra/testdata/cli; \
	else echo "The scripts were NOT linted: shellcheck is not installed."; fi

api: ## hold the exported API, and the fields reached through it, to the release API_COMMIT
	$(GO) -C tools/api test ./...
	$(call extract,$(API_COMMIT),bin/api/_source)
	$(GO) -C tools/api run . ../../bin/api/_source ../.. ./events/... ./handlers/...
	rm -rf bin/api

# The flag outranks the seed that a TestMain sets. A fail file would be replayed by ordinary runs, so none is written.
properties: ## the property tests with a new seed, or with SEED to replay one
	@seed=$(or $(SEED),$$(od -An -N4 -tu4 /dev/urandom | tr -d ' ')) && \
	packages=$$($(GO) list -test -f '{{range .Deps}}{{if eq . "pgregory.net/rapid"}}{{$$.ForTest}}{{end}}{{end}}' ./...) && \
	echo "To replay: make properties SEED=$$seed" && \
	$(GO) test $$(printf '%s\n' $${packages:?no test uses rapid} | sort -u) -count=1 -rapid.seed=$$seed -rapid.nofailfile

soak: properties ## the property tests with a new seed, then the simulation over a million seeds
	$(GO) test -count=1 -timeout 0 -run TestSimulation ./internal/simulation -seeds 1000000

bench: $(EMULATORS) tools/peers/node_modules/.package-lock.json ## measure beside AzCopy, and rclone if it is on the PATH
	@$(MAKE_HERE) --silent package-azure
	$(GO) run ./tools/bench $(BENCH)

deploy-azure: package-azure ## deploy parameters.json and blobferry.yaml to RESOURCE_GROUP
	infra/azure/deploy.sh

deploy-aws: package-lambda ## deploy parameters.txt and blobferry.yaml through CODE_BUCKET
	infra/aws/deploy.sh

clean: ## remove what was built and installed
	rm -rf bin dist tools/*/node_modules

# A release, whose follow-ups and replicas the tests take over. A commit never changes, so it is built once.
bin/released/%/blobferry:
	$(call extract,$*,$(@D)/_source)
	$(GO) -C $(@D)/_source build -buildvcs=false -o ../blobferry ./cmd/blobferry
	rm -rf $(@D)/_source

tools/%/node_modules/.package-lock.json: tools/%/package-lock.json
	npm ci --prefix tools/$* --no-audit --no-fund --loglevel=error
	@touch $@
