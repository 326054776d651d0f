version: "2"

run:
  timeout: 15m

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gochecknoinits
    - gocritic
    - misspell
    - nilerr
    - noctx
    - nolintlint
    - revive
    - rowserrcheck
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    # Imports run one way: cmd -> gateway -> safe -> replica -> pos -> backends,
    # and p2p -> pos, backends. Only cmd reads config and joins p2p to the rest.
    # In internal, what the gateway and the commands share stands above safe, and the rest below all.
    depguard:
      rules:
        only-cmd-wires:
          files: ["${base-path}/{gateway,safe,replica,pos,backends,internal}/**"]
          deny:
            - { pkg: github.com/p2cstore/p2cstore/cmd, desc: nothing imports cmd }
            - { pkg: github.com/p2cstore/p2cstore/config, desc: only cmd reads config }
            - { pkg: github.com/p2cstore/p2cstore/p2p, desc: only cmd joins p2p to the rest }
        below-gateway:
          files: ["${base-path}/{safe,replica,pos,backends,p2p,config,internal}/**"]
          deny:
            - { pkg: github.com/p2cstore/p2cstore/gateway, desc: imports run downwards }
        below-safe:
          files: ["${base-path}/{replica,pos,backends,p2p,config,internal}/**", "!${base-path}/internal/{api,chat,names,records,storetest}/**"]
          deny:
            - { pkg: github.com/p2cstore/p2cstore/safe, desc: keys and names stay in safe and above }
        below-replica:
          files: ["${base-path}/{pos,backends,p2p,config,internal}/**", "!${base-path}/internal/{api,chat,names,records,storetest}/**"]
          deny:
            - { pkg: github.com/p2cstore/p2cstore/replica, desc: imports run downwards }
        below-pos:
          files: ["${base-path}/{backends,config,internal}/**"]
          deny:
            - { pkg: github.com/p2cstore/p2cstore/pos, desc: imports run downwards }
        p2p-stands-apart:
          files: ["${base-path}/p2p/**"]
          deny:
            - { pkg: github.com/p2cstore/p2cstore/config, desc: only cmd reads config }
        config-is-plain-data:
          files: ["${base-path}/config/**"]
          deny:
            - { pkg: github.com/p2cstore/p2cstore/backends, desc: config is plain data }
            - { pkg: github.com/p2cstore/p2cstore/p2p, desc: config is plain data }
        http-stays-in-gateway:
          files: ["${base-path}/{safe,replica,pos}/**"]
          deny:
            - { pkg: net/http, desc: only gateway and the drivers know HTTP }
  exclusions:
    presets:
      - std-error-handling

formatters:
  enable:
    - gofmt
    - goimports
