version: "2"

linters:
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - exhaustive
    - gocritic
    - gosec
    - intrange
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
  settings:
    depguard:
      rules:
        core-does-no-io:
          files: ["**/events/*.go", "**/internal/{code,fault,location,object,selector,job}/*.go", "**/internal/proof/*.go", "**/internal/decide/*.go", "**/internal/copier/*.go", "**/internal/route/*.go", "**/internal/plan/*.go", "**/internal/feed/*.go", "**/internal/{pipeline,runs,state,brake,history}/*.go", "!$test"]
          deny:
            - {pkg: github.com/Azure, desc: SDKs belong in the adapters}
            - {pkg: github.com/aws, desc: SDKs belong in the adapters}
            - {pkg: net/http, desc: I/O belongs in the adapters}
            - {pkg: os, desc: only config reads the environment}
            - {pkg: github.com/blobferry/blobferry/internal/storage, desc: the core knows stores by their interfaces}
            - {pkg: github.com/blobferry/blobferry/handlers, desc: data flows one way}
        the-vocabulary-stands-alone:
          files: ["**/internal/{code,fault,location,object,selector,job}/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd, github.com/bmatcuk/doublestar, github.com/blobferry/blobferry/internal/code, github.com/blobferry/blobferry/internal/fault, github.com/blobferry/blobferry/internal/location, github.com/blobferry/blobferry/internal/object, github.com/blobferry/blobferry/internal/selector]
        proof-and-decide-are-pure:
          files: ["**/internal/proof/*.go", "**/internal/decide/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd, github.com/blobferry/blobferry/internal/code, github.com/blobferry/blobferry/internal/fault, github.com/blobferry/blobferry/internal/location, github.com/blobferry/blobferry/internal/object, github.com/blobferry/blobferry/internal/job, github.com/blobferry/blobferry/internal/proof]
          deny:
            - {pkg: context, desc: what needs a context is not pure}
            - {pkg: math/rand, desc: the same arguments give the same answer}
        copier-only-executes:
          files: ["**/internal/copier/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd, github.com/blobferry/blobferry/internal/code, github.com/blobferry/blobferry/internal/fault, github.com/blobferry/blobferry/internal/location, github.com/blobferry/blobferry/internal/object, github.com/blobferry/blobferry/internal/job, github.com/blobferry/blobferry/internal/proof, github.com/blobferry/blobferry/internal/decide, github.com/blobferry/blobferry/internal/fanout, github.com/blobferry/blobferry/internal/history, github.com/blobferry/blobferry/internal/state]
        outside-sources-know-no-azure:
          files: ["**/internal/storage/s3/*.go", "**/internal/storage/web/*.go", "!$test"]
          deny:
            - {pkg: github.com/Azure, desc: S3 and the web import nothing of Azure's}
            - {pkg: github.com/blobferry/blobferry/internal/storage/azure, desc: S3 and the web import nothing of Azure's}
        commands-print-and-operations-do-not:
          files: ["**/internal/ops/*.go", "!$test"]
          deny:
            - {pkg: github.com/spf13, desc: flags belong in handlers/cli}
            - {pkg: os, desc: prompts and printing belong in handlers/cli}
        testbed-is-for-tests:
          files: ["**/cmd/**", "**/handlers/**", "**/events/**", "!$test"]
          deny:
            - {pkg: github.com/blobferry/blobferry/internal/testbed, desc: nothing of the testbed ships}
    exhaustive:
      default-signifies-exhaustive: true
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      # Tests and their tools run programs, read files and use MD5 and seeded randomness on purpose.
      - path: (_test\.go|^tools/|^internal/testbed/|^internal/simulation/)
        linters: [gosec]
      # A code such as credentialExpired is no credential.
      - path: internal/code/faults\.go
        text: "G101"
      # AWS keeps the old name of a field, and the emulators know no other.
      - path: internal/queue/sqs/sqs\.go
        text: "SA1019: .*AttributeNames"
      # Tests misspell keys to see the suggestions.
      - path: _test\.go
        linters: [misspell]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/blobferry/blobferry]
