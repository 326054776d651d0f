openapi: 3.1.0
info:
  title: p2cstore
  version: "1"
  description: The admin API. Fields and routes are only ever added. A parameter that a route does not list is refused.
servers: [{url: /api/v1}]
security: [{token: []}, {rootKey: []}]
paths:
  /agreements:
    delete:
      operationId: delete_agreements
      summary: Make the running epoch the last
      parameters: [{$ref: '#/components/parameters/agreement'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Agreement'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    get:
      operationId: get_agreements
      summary: List the paid agreements
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [array], items: {$ref: '#/components/schemas/Agreement'}}}}}, default: {$ref: '#/components/responses/Refusal'}}
    post:
      operationId: post_agreements
      summary: Make or renew an agreement with a lender
      parameters: [{$ref: '#/components/parameters/peer'}]
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/Proposal'}}}}
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Agreement'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /agreements/offer:
    get:
      operationId: get_agreements_offer
      summary: Get a peer's offer, or this node's own
      parameters: [{$ref: '#/components/parameters/peer'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Offer'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    put:
      operationId: put_agreements_offer
      summary: Set this node's offer, or with {} withdraw it
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/Offer'}}}}
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Offer'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /agreements/purchases:
    post:
      operationId: post_agreements_purchases
      summary: Pay the read fees of a link
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/Order'}}}}
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Purchase'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /agreements/settle:
    post:
      operationId: post_agreements_settle
      summary: Audit and pay the epochs that have ended
      parameters: [{$ref: '#/components/parameters/agreement'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [array], items: {$ref: '#/components/schemas/Agreement'}}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /agreements/statement:
    get:
      operationId: get_agreements_statement
      summary: Export a signed ledger, as text
      parameters: [{$ref: '#/components/parameters/agreement'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [string]}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /audit:
    post:
      operationId: post_audit
      summary: Audit every backend now
      parameters: [{$ref: '#/components/parameters/full'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/AuditReport'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /backend:
    post:
      operationId: post_backend
      summary: Test a backend, save it in the config file, and use it
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/NewBackend'}}}}
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/AddedBackend'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /backend/check:
    post:
      operationId: post_backend_check
      summary: Put, get, list and delete a test blob
      parameters: [{$ref: '#/components/parameters/name'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Done'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /backend/drain:
    post:
      operationId: post_backend_drain
      summary: Move everything off a backend
      parameters: [{$ref: '#/components/parameters/name'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Done'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /backend/reset:
    post:
      operationId: post_backend_reset
      summary: Accept a backend that was emptied, replaced or drained
      parameters: [{$ref: '#/components/parameters/name'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Done'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /backend/test:
    post:
      operationId: post_backend_test
      summary: Test a backend that is not added yet
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/NewBackend'}}}}
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Done'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /bench:
    post:
      operationId: post_bench
      summary: Time the backends
      parameters: [{$ref: '#/components/parameters/size'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Measurement'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /chat:
    get:
      operationId: get_chat
      summary: Read a room's newest messages, or those after or before a position
      parameters: [{$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/after'}, {$ref: '#/components/parameters/before'}, {$ref: '#/components/parameters/wait'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Transcript'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    post:
      operationId: post_chat
      summary: Sign a message, and send it to a room
      parameters: [{$ref: '#/components/parameters/safe'}]
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/Draft'}}}}
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Message'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /config:
    get:
      operationId: get_config
      summary: Get the settings that can be changed live, and the policies
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Config'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    patch:
      operationId: patch_config
      summary: Change settings at once, and save them in the config file
      requestBody: {content: {application/json: {schema: {type: [object], additionalProperties: {type: [string, number, object]}}}}}
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Config'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /content:
    delete:
      operationId: delete_content
      summary: Delete a name, or every version with a hash
      parameters: [{$ref: '#/components/parameters/ref'}, {$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [array], items: {$ref: '#/components/schemas/File'}}}}}, default: {$ref: '#/components/responses/Refusal'}}
    get:
      operationId: get_content
      summary: Download a file
      parameters: [{$ref: '#/components/parameters/version'}, {$ref: '#/components/parameters/ref'}, {$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/pass'}]
      responses: {"200": {description: The content, content: {application/octet-stream: {schema: {type: [string], format: binary}}}}, default: {$ref: '#/components/responses/Refusal'}}
    post:
      operationId: post_content
      summary: Replace a file with the body
      parameters: [{$ref: '#/components/parameters/ref'}, {$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/sha256'}, {$ref: '#/components/parameters/policy'}, {$ref: '#/components/parameters/ttl'}, {$ref: '#/components/parameters/tag'}]
      requestBody: {content: {application/octet-stream: {schema: {type: [string], format: binary}}}}
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Stored'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    put:
      operationId: put_content
      summary: Store the body under a name, and keep what the name held
      parameters: [{$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/name'}, {$ref: '#/components/parameters/sha256'}, {$ref: '#/components/parameters/policy'}, {$ref: '#/components/parameters/ttl'}, {$ref: '#/components/parameters/tag'}]
      requestBody: {content: {application/octet-stream: {schema: {type: [string], format: binary}}}}
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Stored'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /doctor:
    post:
      operationId: post_doctor
      summary: Check the machine and each backend, and say how to fix what is wrong
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [array], items: {$ref: '#/components/schemas/Finding'}}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /events:
    get:
      operationId: get_events
      summary: Open a WebSocket, on which each message is an Event
      parameters: [{$ref: '#/components/parameters/pass'}]
      responses: {"101": {description: The messages of the WebSocket, content: {application/json: {schema: {$ref: '#/components/schemas/Event'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /files:
    get:
      operationId: get_files
      summary: List a page of files
      parameters: [{$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/prefix'}, {$ref: '#/components/parameters/after'}, {$ref: '#/components/parameters/folders'}, {$ref: '#/components/parameters/search'}, {$ref: '#/components/parameters/deleted'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Page'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /gc:
    post:
      operationId: post_gc
      summary: Free unreferenced space
      parameters: [{$ref: '#/components/parameters/grace'}, {$ref: '#/components/parameters/dry_run'}, {$ref: '#/components/parameters/discard_forks'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/CollectReport'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /id:
    get:
      operationId: get_id
      summary: Get the owner's public id
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [string]}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /import:
    get:
      operationId: get_import
      summary: See what a name holds, and where that was imported from
      parameters: [{$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/name'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Holding'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    put:
      operationId: put_import
      summary: Store the body with the attributes in the P2cstore-Import header
      parameters: [{$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/name'}, {$ref: '#/components/parameters/replaces'}]
      requestBody: {content: {application/octet-stream: {schema: {type: [string], format: binary}}}}
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/File'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /invite:
    post:
      operationId: post_invite
      summary: Make a ticket that admits one peer
      parameters: [{$ref: '#/components/parameters/barter'}, {$ref: '#/components/parameters/valid_for'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [string]}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /joined:
    delete:
      operationId: delete_joined
      summary: Leave a joined safe
      parameters: [{$ref: '#/components/parameters/name'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Done'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    post:
      operationId: post_joined
      summary: Join the safe whose access string is the body
      parameters: [{$ref: '#/components/parameters/name'}]
      requestBody: {content: {application/octet-stream: {schema: {type: [string], format: binary}}}}
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/SafeDetails'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /keys:
    delete:
      operationId: delete_keys
      summary: Revoke an access key
      parameters: [{$ref: '#/components/parameters/name'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Done'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    get:
      operationId: get_keys
      summary: List the access keys
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [array], items: {$ref: '#/components/schemas/Key'}}}}}, default: {$ref: '#/components/responses/Refusal'}}
    post:
      operationId: post_keys
      summary: Make an access key
      parameters: [{$ref: '#/components/parameters/name'}, {$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/prefix'}, {$ref: '#/components/parameters/read_only'}, {$ref: '#/components/parameters/account'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Key'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /keys/root:
    get:
      operationId: get_keys_root
      summary: Get the root key
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Key'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /lending:
    post:
      operationId: post_lending
      summary: Change the lending limits until the node stops
      parameters: [{$ref: '#/components/parameters/size'}, {$ref: '#/components/parameters/upload'}, {$ref: '#/components/parameters/download'}, {$ref: '#/components/parameters/allowance'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Lending'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /lending/evict:
    post:
      operationId: post_lending_evict
      summary: Delete all that an owner keeps here
      parameters: [{$ref: '#/components/parameters/account'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Lending'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /links:
    delete:
      operationId: delete_links
      summary: End a file's link
      parameters: [{$ref: '#/components/parameters/id'}, {$ref: '#/components/parameters/ref'}, {$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Unshared'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    post:
      operationId: post_links
      summary: Make a file's link
      parameters: [{$ref: '#/components/parameters/ref'}, {$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Shared'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /links/refresh:
    post:
      operationId: post_links_refresh
      summary: Tell the peers where shared files lie
      parameters: [{$ref: '#/components/parameters/thorough'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/LinkReport'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /name:
    delete:
      operationId: delete_name
      summary: Point a name at nothing
      parameters: [{$ref: '#/components/parameters/name'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Done'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    get:
      operationId: get_name
      summary: Get a name's record
      parameters: [{$ref: '#/components/parameters/name'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Name'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    post:
      operationId: post_name
      summary: Point a name at something published
      parameters: [{$ref: '#/components/parameters/name'}, {$ref: '#/components/parameters/ref'}, {$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Name'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    put:
      operationId: put_name
      summary: Take the record in the body, which the owner signed elsewhere
      requestBody: {content: {application/octet-stream: {schema: {type: [string], format: binary}}}}
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Name'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /name/resolve:
    post:
      operationId: post_name_resolve
      summary: Settle a name's fork
      parameters: [{$ref: '#/components/parameters/name'}, {$ref: '#/components/parameters/ref'}, {$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Name'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /names:
    get:
      operationId: get_names
      summary: List a page of the mutable names
      parameters: [{$ref: '#/components/parameters/after'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [array], items: {$ref: '#/components/schemas/Name'}}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /openapi.yaml:
    get:
      operationId: get_openapi_yaml
      summary: Get this description
      security: []
      responses: {"200": {description: The content, content: {application/octet-stream: {schema: {type: [string], format: binary}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /overview:
    get:
      operationId: get_overview
      summary: Get what is known without asking a backend, with the verdict, charts and last events
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Overview'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /passes:
    post:
      operationId: post_passes
      summary: Make a URL for one download or event stream, which needs no header
      parameters: [{$ref: '#/components/parameters/target'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/SecretURL'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /peers:
    delete:
      operationId: delete_peers
      summary: Forget and refuse a peer
      parameters: [{$ref: '#/components/parameters/peer'}, {$ref: '#/components/parameters/node_only'}, {$ref: '#/components/parameters/force'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [array], items: {$ref: '#/components/schemas/Peer'}}}}}, default: {$ref: '#/components/responses/Refusal'}}
    get:
      operationId: get_peers
      summary: List the other nodes
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [array], items: {$ref: '#/components/schemas/Peer'}}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /policy:
    get:
      operationId: get_policy
      summary: Explain how a file would be stored
      parameters: [{$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/name'}, {$ref: '#/components/parameters/size'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Explanation'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /preview:
    get:
      operationId: get_preview
      summary: Download the small JPEG of an image
      parameters: [{$ref: '#/components/parameters/ref'}, {$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: The content, content: {application/octet-stream: {schema: {type: [string], format: binary}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /published:
    delete:
      operationId: delete_published
      summary: Withdraw a published file or folder
      parameters: [{$ref: '#/components/parameters/ref'}, {$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Unpublished'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    get:
      operationId: get_published
      summary: See whether a file is published
      parameters: [{$ref: '#/components/parameters/ref'}, {$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Publicity'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    post:
      operationId: post_published
      summary: Let anyone read a file by its hash
      parameters: [{$ref: '#/components/parameters/ref'}, {$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Published'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /recovery-key:
    get:
      operationId: get_recovery_key
      summary: Get the recovery key, until it is marked as saved
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/RecoveryKey'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /recovery-key/saved:
    post:
      operationId: post_recovery_key_saved
      summary: Record that the recovery key has a copy elsewhere
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/RecoveryKey'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /references:
    delete:
      operationId: delete_references
      summary: End a reference
      parameters: [{$ref: '#/components/parameters/id'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Done'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    get:
      operationId: get_references
      summary: List a page of the live references
      parameters: [{$ref: '#/components/parameters/after'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [array], items: {$ref: '#/components/schemas/Reference'}}}}}, default: {$ref: '#/components/responses/Refusal'}}
    post:
      operationId: post_references
      summary: Make a short id that reads one file
      parameters: [{$ref: '#/components/parameters/ttl'}, {$ref: '#/components/parameters/ref'}, {$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Reference'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /repair:
    post:
      operationId: post_repair
      summary: Repair all that can be, and return when done
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/RepairReport'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /safe:
    get:
      operationId: get_safe
      summary: Describe a safe
      parameters: [{$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/SafeDetails'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    post:
      operationId: post_safe
      summary: Change a safe's manifest
      parameters: [{$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/description'}, {$ref: '#/components/parameters/relaxed'}, {$ref: '#/components/parameters/append_only'}, {$ref: '#/components/parameters/compress'}, {$ref: '#/components/parameters/no_previews'}, {$ref: '#/components/parameters/watch_every'}, {$ref: '#/components/parameters/replica_every'}, {$ref: '#/components/parameters/max_age'}, {$ref: '#/components/parameters/max_size'}, {$ref: '#/components/parameters/repair_budget'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/SafeDetails'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    put:
      operationId: put_safe
      summary: Make a safe that has a manifest
      parameters: [{$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/description'}, {$ref: '#/components/parameters/relaxed'}, {$ref: '#/components/parameters/append_only'}, {$ref: '#/components/parameters/compress'}, {$ref: '#/components/parameters/no_previews'}, {$ref: '#/components/parameters/watch_every'}, {$ref: '#/components/parameters/replica_every'}, {$ref: '#/components/parameters/max_age'}, {$ref: '#/components/parameters/max_size'}, {$ref: '#/components/parameters/repair_budget'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/SafeDetails'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /safe/access:
    post:
      operationId: post_safe_access
      summary: Make the access string with which a member joins
      parameters: [{$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/member'}, {$ref: '#/components/parameters/no_credentials'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Access'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /safe/history:
    get:
      operationId: get_safe_history
      summary: List the changes of membership
      parameters: [{$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [array], items: {$ref: '#/components/schemas/MemberChange'}}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /safe/members:
    delete:
      operationId: delete_safe_members
      summary: Remove a member, and rotate the keys
      parameters: [{$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/member'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Member'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    get:
      operationId: get_safe_members
      summary: List the members
      parameters: [{$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [array], items: {$ref: '#/components/schemas/Member'}}}}}, default: {$ref: '#/components/responses/Refusal'}}
    post:
      operationId: post_safe_members
      summary: Add a member, or change its role
      parameters: [{$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/member'}, {$ref: '#/components/parameters/role'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Member'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /safe/sync:
    post:
      operationId: post_safe_sync
      summary: Apply what the other members have written
      parameters: [{$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/accept_loss'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/SyncReport'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /safe/versioning:
    post:
      operationId: post_safe_versioning
      summary: Keep old versions from now on
      parameters: [{$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/SafeDetails'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /safes:
    get:
      operationId: get_safes
      summary: List the safes
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [array], items: {$ref: '#/components/schemas/SafeInfo'}}}}}, default: {$ref: '#/components/responses/Refusal'}}
    put:
      operationId: put_safes
      summary: Make a plain safe, as S3 would, unless it exists
      parameters: [{$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/SafeDetails'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /safes/details:
    get:
      operationId: get_safes_details
      summary: Describe every safe
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [array], items: {$ref: '#/components/schemas/SafeDetails'}}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /session:
    delete:
      operationId: delete_session
      summary: End the session whose token is sent
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Done'}}}}, default: {$ref: '#/components/responses/Refusal'}}
    post:
      operationId: post_session
      summary: Log in with the root key, or with the pass of a console link
      security: []
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/Credentials'}}}}
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Session'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /session/link:
    post:
      operationId: post_session_link
      summary: Make a link that logs in to the console once, within five minutes
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/SecretURL'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /stat:
    get:
      operationId: get_stat
      summary: Describe a file and each of its shards
      parameters: [{$ref: '#/components/parameters/version'}, {$ref: '#/components/parameters/ref'}, {$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Details'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /status:
    get:
      operationId: get_status
      summary: Ask every backend, and report on the data
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/Status'}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /versions:
    get:
      operationId: get_versions
      summary: List a name's newest 1,000 versions
      parameters: [{$ref: '#/components/parameters/safe'}, {$ref: '#/components/parameters/name'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {type: [array], items: {$ref: '#/components/schemas/Version'}}}}}, default: {$ref: '#/components/responses/Refusal'}}
  /versions/restore:
    post:
      operationId: post_versions_restore
      summary: Copy an older version to be the latest
      parameters: [{$ref: '#/components/parameters/version'}, {$ref: '#/components/parameters/ref'}, {$ref: '#/components/parameters/safe'}]
      responses: {"200": {description: Done, content: {application/json: {schema: {$ref: '#/components/schemas/File'}}}}, default: {$ref: '#/components/responses/Refusal'}}
components:
  parameters:
    accept_loss:
      name: accept_loss
      in: query
      description: Go on although mirrors are missing.
      schema: {type: [boolean]}
    account:
      name: account
      in: query
      description: For a key, true makes it an S3 user of its own. For lending, an account's id.
      schema: {type: [string]}
    after:
      name: after
      in: query
      description: Where the page before ended.
      schema: {type: [string]}
    agreement:
      name: agreement
      in: query
      description: An agreement's id, or the name of its peer
      schema: {type: [string]}
    allowance:
      name: allowance
      in: query
      description: Bytes that a bartering owner may use beyond what it gives.
      schema: {type: [integer]}
    append_only:
      name: append_only
      in: query
      description: Let no member delete.
      schema: {type: [boolean]}
    barter:
      name: barter
      in: query
      description: Admit the peer without trust.
      schema: {type: [boolean]}
    before:
      name: before
      in: query
      description: A message's id; the page ends before it.
      schema: {type: [string]}
    compress:
      name: compress
      in: query
      description: Compress new files.
      schema: {type: [boolean]}
    deleted:
      name: deleted
      in: query
      description: List the names that a delete marker hides.
      schema: {type: [boolean]}
    description:
      name: description
      in: query
      description: What the safe is for.
      schema: {type: [string]}
    discard_forks:
      name: discard_forks
      in: query
      description: Also delete the forks of the log, for good.
      schema: {type: [boolean]}
    download:
      name: download
      in: query
      description: Bytes of lent data to receive each second; 0 is no limit.
      schema: {type: [integer]}
    dry_run:
      name: dry_run
      in: query
      description: Only say what would be freed.
      schema: {type: [boolean]}
    folders:
      name: folders
      in: query
      description: Fold the names that have a slash after the prefix.
      schema: {type: [boolean]}
    force:
      name: force
      in: query
      description: Give up the shards that the peer still holds.
      schema: {type: [boolean]}
    full:
      name: full
      in: query
      description: Read every byte.
      schema: {type: [boolean]}
    grace:
      name: grace
      in: query
      description: How long data must have been unreferenced, such as 24h.
      schema: {type: [string]}
    id:
      name: id
      in: query
      description: A reference's id; or a link's, in place of ref.
      schema: {type: [string]}
    max_age:
      name: max_age
      in: query
      description: How long versions are kept, such as 720h.
      schema: {type: [string]}
    max_size:
      name: max_size
      in: query
      description: Bytes that the safe may hold.
      schema: {type: [integer]}
    member:
      name: member
      in: query
      description: An owner's id.
      schema: {type: [string]}
    name:
      name: name
      in: query
      description: The name of the file, key, backend or mutable name.
      schema: {type: [string]}
    no_credentials:
      name: no_credentials
      in: query
      description: Leave the backends' credentials out.
      schema: {type: [boolean]}
    no_previews:
      name: no_previews
      in: query
      description: Make no previews of images.
      schema: {type: [boolean]}
    node_only:
      name: node_only
      in: query
      description: Leave the owner's other nodes admitted.
      schema: {type: [boolean]}
    pass:
      name: pass
      in: query
      description: From POST /passes, in place of a login.
      schema: {type: [string]}
    peer:
      name: peer
      in: query
      description: A peer's name or id.
      schema: {type: [string]}
    policy:
      name: policy
      in: query
      description: The policy to store under, in place of the first that matches.
      schema: {type: [string]}
    prefix:
      name: prefix
      in: query
      description: What the names start with.
      schema: {type: [string]}
    read_only:
      name: read_only
      in: query
      description: Let the key read and list only.
      schema: {type: [boolean]}
    ref:
      name: ref
      in: query
      description: SAFE/NAME, a SHA-256 in hex, a CID or OWNER/HASH.
      schema: {type: [string]}
    relaxed:
      name: relaxed
      in: query
      description: Let every member who can read grant and revoke, up to its own role.
      schema: {type: [boolean]}
    repair_budget:
      name: repair_budget
      in: query
      description: Bytes that the repair agent may keep on stand-ins.
      schema: {type: [integer]}
    replaces:
      name: replaces
      in: query
      description: The from of the earlier import that may be replaced.
      schema: {type: [string]}
    replica_every:
      name: replica_every
      in: query
      description: Time between full comparisons of the mirrors, such as 15m.
      schema: {type: [string]}
    role:
      name: role
      in: query
      description: repair, read, add, admin or superadmin.
      schema: {type: [string]}
    safe:
      name: safe
      in: query
      description: A safe's name. Beside a hash, the only safe to look in.
      schema: {type: [string]}
    search:
      name: search
      in: query
      description: Text that the name has after the prefix, in any case. One request looks at 20,000 names.
      schema: {type: [string]}
    sha256:
      name: sha256
      in: query
      description: The body's hash in hex. Other content is refused.
      schema: {type: [string]}
    size:
      name: size
      in: query
      description: A number of bytes.
      schema: {type: [integer]}
    tag:
      name: tag
      in: query
      description: KEY=VALUE.
      schema: {type: [array], items: {type: [string]}}
    target:
      name: target
      in: query
      description: /events, or /content with its query.
      schema: {type: [string]}
    thorough:
      name: thorough
      in: query
      description: Do not rely on what the peers were told before.
      schema: {type: [boolean]}
    ttl:
      name: ttl
      in: query
      description: How long it lasts, such as 24h.
      schema: {type: [string]}
    upload:
      name: upload
      in: query
      description: Bytes of lent data to send each second; 0 is no limit.
      schema: {type: [integer]}
    valid_for:
      name: valid_for
      in: query
      description: How long the ticket can be used, such as 24h.
      schema: {type: [string]}
    version:
      name: version
      in: query
      description: A version of SAFE/NAME, in place of the latest.
      schema: {type: [string]}
    wait:
      name: wait
      in: query
      description: How long to wait for news if there is none, such as 30s.
      schema: {type: [string]}
    watch_every:
      name: watch_every
      in: query
      description: Time between looks for other members' writes, such as 10s.
      schema: {type: [string]}
  responses:
    Refusal:
      description: Why the request failed
      content:
        application/json:
          schema:
            $ref: '#/components/schemas/Error'
  schemas:
    Access:
      type: [object]
      required: [access, mirrors]
      properties:
        access: {type: [string]}
        mirrors: {type: [array], items: {$ref: '#/components/schemas/AccessMirror'}}
    AccessMirror:
      type: [object]
      required: [name, kind, location, credentials]
      properties:
        credentials: {type: [boolean]}
        kind: {type: [string]}
        location: {type: [string]}
        name: {type: [string]}
    Account:
      type: [object]
      required: [id, owner, peers, terms, used_bytes, given_bytes, credit_bytes, fails_audits, lease_seconds, evicted_in_seconds, in_debt_seconds]
      properties:
        credit_bytes: {type: [integer]}
        evicted_in_seconds: {type: [integer]}
        fails_audits: {type: [boolean]}
        given_bytes: {type: [integer]}
        id: {type: [string]}
        in_debt_seconds: {type: [integer]}
        lease_seconds: {type: [integer]}
        owner: {type: [string]}
        peers: {type: [array], items: {type: [string]}}
        terms: {type: [string]}
        used_bytes: {type: [integer]}
    AddedBackend:
      type: [object]
      required: [name]
      properties:
        name: {type: [string]}
    Addresses:
      type: [object]
      required: [s3, admin, content]
      properties:
        admin: {type: [string]}
        content: {type: [string]}
        s3: {type: [string]}
    Agreement:
      type: [object]
      required: [id, role, peers, borrower, lender, state, size_bytes, price, epoch_seconds, audit_seconds, read_fee, kickback, renew, epochs_left, epochs_paid, epochs_withheld, rent, fees, kickbacks, balance, entries, head, signed, warning]
      properties:
        audit_seconds: {type: [integer]}
        balance: {type: [integer]}
        borrower: {type: [string]}
        entries: {type: [integer]}
        epoch_seconds: {type: [integer]}
        epochs_left: {type: [integer]}
        epochs_paid: {type: [integer]}
        epochs_withheld: {type: [integer]}
        evicted_in_seconds: {type: [integer]}
        fees: {type: [integer]}
        head: {type: [string]}
        id: {type: [string]}
        kickback: {type: [integer]}
        kickbacks: {type: [integer]}
        lender: {type: [string]}
        peers: {type: [array], items: {type: [string]}}
        price: {type: [integer]}
        read_fee: {type: [integer]}
        renew: {type: [boolean]}
        rent: {type: [integer]}
        role: {type: [string]}
        signed: {type: [string], format: date-time}
        size_bytes: {type: [integer]}
        state: {type: [string]}
        warning: {type: [string]}
    Attachment:
      type: [object]
      required: [name, size, sha256]
      properties:
        name: {type: [string]}
        sha256: {type: [string]}
        size: {type: [integer]}
    AuditReport:
      type: [object]
      required: [backends]
      properties:
        backends: {type: [array], items: {$ref: '#/components/schemas/AuditResult'}}
    AuditResult:
      type: [object]
      required: [name, passed, failed, offline, bytes_read, problem]
      properties:
        bytes_read: {type: [integer]}
        failed: {type: [integer]}
        name: {type: [string]}
        offline: {type: [integer]}
        passed: {type: [integer]}
        problem: {type: [string]}
    Audits:
      type: [object]
      required: [passed, failed]
      properties:
        failed: {type: [integer]}
        last: {type: [string], format: date-time}
        passed: {type: [integer]}
    BackendSpeed:
      type: [object]
      required: [name, kind, problem, small_put_seconds, small_get_seconds, alone, together, put_share, get_share]
      properties:
        alone: {$ref: '#/components/schemas/Rates'}
        get_share: {type: [number]}
        kind: {type: [string]}
        name: {type: [string]}
        problem: {type: [string]}
        put_share: {type: [number]}
        small_get_seconds: {type: [number]}
        small_put_seconds: {type: [number]}
        together: {$ref: '#/components/schemas/Rates'}
    BackendStatus:
      type: [object]
      required: [name, id, kind, location, domain, tags, online, problem, configured, stand_in, draining, drained, used_bytes, free_bytes, reputation, audits, monthly_cost, bytes_written, bytes_read, failed_calls]
      properties:
        audits: {$ref: '#/components/schemas/Audits'}
        bytes_read: {type: [integer]}
        bytes_written: {type: [integer]}
        configured: {type: [boolean]}
        domain: {type: [string]}
        drained: {type: [boolean]}
        draining: {type: [boolean]}
        failed_calls: {type: [integer]}
        free_bytes: {type: [integer, "null"]}
        id: {type: [string]}
        kind: {type: [string]}
        location: {type: [string]}
        monthly_cost: {type: [number]}
        name: {type: [string]}
        online: {type: [boolean]}
        problem: {type: [string]}
        reputation: {type: [number]}
        stand_in: {type: [string]}
        tags: {type: [array], items: {type: [string]}}
        used_bytes: {type: [integer]}
    CollectReport:
      type: [object]
      required: [expired, abandoned_uploads, compacted, segments, orphans, freed_bytes, waiting_bytes, problems]
      properties:
        abandoned_uploads: {type: [integer]}
        compacted: {type: [integer]}
        expired: {type: [integer]}
        freed_bytes: {type: [integer]}
        orphans: {type: [integer]}
        problems: {type: [array], items: {type: [string]}}
        segments: {type: [integer]}
        waiting_bytes: {type: [integer]}
    Config:
      type: [object]
      required: [file, settings, policies, notes]
      properties:
        file: {type: [string]}
        notes: {type: [array], items: {type: [string]}}
        policies: {type: [array], items: {$ref: '#/components/schemas/Policy'}}
        settings: {type: [array], items: {$ref: '#/components/schemas/Setting'}}
    Credentials:
      type: [object]
      properties:
        access_key: {type: [string]}
        pass: {type: [string]}
        secret_key: {type: [string]}
    Details:
      type: [object]
      required: [safe, name, version, size, sha256, cid, etag, content_type, policy, modified, preview, segments, mirrors]
      properties:
        cid: {type: [string]}
        content_type: {type: [string]}
        creator: {type: [string]}
        etag: {type: [string]}
        expires: {type: [string], format: date-time}
        mirrors: {type: [array], items: {$ref: '#/components/schemas/MirrorState'}}
        modified: {type: [string], format: date-time}
        name: {type: [string]}
        policy: {type: [string]}
        preview: {type: [boolean]}
        safe: {type: [string]}
        segments: {type: [array], items: {$ref: '#/components/schemas/SegmentReport'}}
        sha256: {type: [string]}
        size: {type: [integer]}
        tags: {type: [object], additionalProperties: {type: [string]}}
        version: {type: [string]}
    Done:
      type: [object]
    Draft:
      type: [object]
      properties:
        alias: {type: [string]}
        file: {type: [string]}
        text: {type: [string]}
    Error:
      type: [object]
      required: [status, error]
      properties:
        error: {type: [string]}
        status: {type: [integer]}
    Estimate:
      type: [object]
      required: [yearly_chance, relative_standard_error, domain_failures_per_year, repair_hours]
      properties:
        domain_failures_per_year: {type: [number]}
        relative_standard_error: {type: [number]}
        repair_hours: {type: [number]}
        yearly_chance: {type: [number]}
    Event:
      type: [object]
      required: [time, kind, text]
      properties:
        backend: {type: [string]}
        kind: {type: [string]}
        level: {type: [string]}
        text: {type: [string]}
        time: {type: [string], format: date-time}
    Explanation:
      type: [object]
      required: [policy, layouts, tolerance, min_tolerance, overhead, monthly_cost, writable, problem, left_out]
      properties:
        layouts: {type: [array], items: {$ref: '#/components/schemas/PlannedLayout'}}
        left_out: {type: [array], items: {type: [string]}}
        loss: {$ref: '#/components/schemas/Estimate'}
        min_tolerance: {type: [integer]}
        monthly_cost: {type: [number]}
        overhead: {type: [number]}
        policy: {type: [string]}
        problem: {type: [string]}
        tolerance: {type: [integer]}
        writable: {type: [boolean]}
    File:
      type: [object]
      required: [safe, name, version, size, sha256, cid, etag, content_type, policy, modified]
      properties:
        cid: {type: [string]}
        content_type: {type: [string]}
        creator: {type: [string]}
        etag: {type: [string]}
        expires: {type: [string], format: date-time}
        modified: {type: [string], format: date-time}
        name: {type: [string]}
        policy: {type: [string]}
        safe: {type: [string]}
        sha256: {type: [string]}
        size: {type: [integer]}
        tags: {type: [object], additionalProperties: {type: [string]}}
        version: {type: [string]}
    Finding:
      type: [object]
      required: [check, subject, severity, text, fix]
      properties:
        check: {type: [string]}
        fix: {type: [string]}
        severity: {type: [string]}
        subject: {type: [string]}
        text: {type: [string]}
    Health:
      type: [object]
      required: [healthy, degraded, lost]
      properties:
        degraded: {type: [integer]}
        healthy: {type: [integer]}
        lost: {type: [integer]}
    Holding:
      type: [object]
      required: [found, size, etag, from, deleted]
      properties:
        deleted: {type: [boolean]}
        etag: {type: [string]}
        found: {type: [boolean]}
        from: {type: [string]}
        size: {type: [integer]}
    Index:
      type: [object]
      required: [engine]
      properties:
        engine: {type: [string]}
        location: {type: [string]}
    Key:
      type: [object]
      required: [name, access_key, safe, prefix, read_only, account]
      properties:
        access_key: {type: [string]}
        account: {type: [boolean]}
        created: {type: [string], format: date-time}
        name: {type: [string]}
        prefix: {type: [string]}
        read_only: {type: [boolean]}
        safe: {type: [string]}
        secret_key: {type: [string]}
    LayoutReport:
      type: [object]
      required: [code, shards]
      properties:
        code: {type: [string]}
        shards: {type: [array], items: {$ref: '#/components/schemas/ShardReport'}}
    Lending:
      type: [object]
      required: [limit_bytes, folder, used_bytes, allowance_bytes, upload_limit, download_limit, accounts]
      properties:
        accounts: {type: [array], items: {$ref: '#/components/schemas/Account'}}
        allowance_bytes: {type: [integer]}
        download_limit: {type: [integer]}
        folder: {type: [string]}
        limit_bytes: {type: [integer]}
        upload_limit: {type: [integer]}
        used_bytes: {type: [integer]}
    LinkReport:
      type: [object]
      required: [untold, warnings]
      properties:
        untold: {type: [array], items: {type: [string]}}
        warnings: {type: [array], items: {type: [string]}}
    Measurement:
      type: [object]
      required: [backends, plan, bytes_written, bytes_read]
      properties:
        backends: {type: [array], items: {$ref: '#/components/schemas/BackendSpeed'}}
        bytes_read: {type: [integer]}
        bytes_written: {type: [integer]}
        plan: {$ref: '#/components/schemas/Plan'}
    Member:
      type: [object]
      required: [id, role, creator]
      properties:
        creator: {type: [boolean]}
        id: {type: [string]}
        role: {type: [string]}
    MemberChange:
      type: [object]
      required: [at, by, member, role, ignored]
      properties:
        at: {type: [string], format: date-time}
        by: {type: [string]}
        ignored: {type: [string]}
        member: {type: [string]}
        role: {type: [string]}
    Message:
      type: [object]
      required: [name, author, alias, sent, text]
      properties:
        alias: {type: [string]}
        author: {type: [string]}
        file: {$ref: '#/components/schemas/Attachment'}
        name: {type: [string]}
        sent: {type: [string], format: date-time}
        text: {type: [string]}
    MirrorState:
      type: [object]
      required: [name, online]
      properties:
        name: {type: [string]}
        online: {type: [boolean]}
    Name:
      type: [object]
      required: [owner, sequence, resolves, value, signature, frozen, forks, url]
      properties:
        forks: {type: [array], items: {type: [array], items: {$ref: '#/components/schemas/Record'}}}
        frozen: {type: [boolean]}
        owner: {type: [string]}
        resolves: {type: [integer]}
        sequence: {type: [integer]}
        signature: {type: [string]}
        url: {type: [string]}
        value: {type: [string]}
    NewBackend:
      type: [object]
      required: [url]
      properties:
        access_key: {type: [string]}
        credentials_file: {type: [string]}
        domain: {type: [string]}
        endpoint: {type: [string]}
        identity_file: {type: [string]}
        known_hosts: {type: [string]}
        name: {type: [string]}
        password: {type: [string]}
        price: {$ref: '#/components/schemas/Price'}
        region: {type: [string]}
        secret_key: {type: [string]}
        tags: {type: [array], items: {type: [string]}}
        url: {type: [string]}
        username: {type: [string]}
    Offer:
      type: [object]
      required: [price, epoch_seconds, kickback, anyone]
      properties:
        anyone: {type: [boolean]}
        epoch_seconds: {type: [integer]}
        kickback: {type: [integer]}
        price: {type: [integer]}
    Order:
      type: [object]
      required: [author, link, holders, most]
      properties:
        author: {type: [string]}
        holders: {type: [array], items: {type: [string]}}
        link: {type: [string]}
        most: {type: [integer]}
    Overview:
      type: [object]
      required: [verdict, status, addresses, repair, traffic, audits, events]
      properties:
        addresses: {$ref: '#/components/schemas/Addresses'}
        audits: {type: [array], items: {$ref: '#/components/schemas/Point'}}
        events: {type: [array], items: {$ref: '#/components/schemas/Event'}}
        repair: {type: [object], required: [left, total], properties: {left: {type: [integer]}, total: {type: [integer]}}}
        status: {$ref: '#/components/schemas/Status'}
        traffic: {type: [array], items: {$ref: '#/components/schemas/Point'}}
        verdict: {$ref: '#/components/schemas/Verdict'}
    Page:
      type: [object]
      required: [files, folders, next]
      properties:
        files: {type: [array], items: {$ref: '#/components/schemas/File'}}
        folders: {type: [array], items: {type: [string]}}
        next: {type: [string]}
    Peer:
      type: [object]
      required: [id, name, alias, owner, online, path, lends, trusted, addrs]
      properties:
        addrs: {type: [array], items: {type: [string]}}
        alias: {type: [string]}
        id: {type: [string]}
        lends: {type: [boolean]}
        name: {type: [string]}
        online: {type: [boolean]}
        owner: {type: [string]}
        path: {type: [string]}
        trusted: {type: [boolean]}
    Plan:
      type: [object]
      required: [policy, layouts, tolerance, min_tolerance, overhead, monthly_cost, writable, problem, left_out]
      properties:
        layouts: {type: [array], items: {$ref: '#/components/schemas/PlannedLayout'}}
        left_out: {type: [array], items: {type: [string]}}
        min_tolerance: {type: [integer]}
        monthly_cost: {type: [number]}
        overhead: {type: [number]}
        policy: {type: [string]}
        problem: {type: [string]}
        tolerance: {type: [integer]}
        writable: {type: [boolean]}
    PlannedLayout:
      type: [object]
      required: ["on", code, backends, needed, domains]
      properties:
        backends: {type: [array], items: {type: [string]}}
        code: {type: [string]}
        domains: {type: [object], additionalProperties: {type: [integer]}}
        needed: {type: [integer]}
        "on": {type: [string]}
    Point:
      type: [object]
      required: [start, values]
      properties:
        start: {type: [string], format: date-time}
        values: {type: [array], items: {type: [integer]}}
    Policy:
      type: [object]
      required: [name, safe, prefix, min_size, max_size, audit]
      properties:
        audit: {type: [string]}
        max_size: {type: [integer]}
        min_size: {type: [integer]}
        name: {type: [string]}
        prefix: {type: [string]}
        safe: {type: [string]}
    Price:
      type: [object]
      required: [storage_tb_month, egress_tb]
      properties:
        egress_tb: {type: [number]}
        storage_tb_month: {type: [number]}
    Proposal:
      type: [object]
      required: [size_bytes, max_price, epochs, audit_seconds, read_fee, renew]
      properties:
        audit_seconds: {type: [integer]}
        epochs: {type: [integer]}
        max_price: {type: [integer]}
        read_fee: {type: [integer]}
        renew: {type: [boolean]}
        size_bytes: {type: [integer]}
    Publicity:
      type: [object]
      required: [published, url]
      properties:
        published: {type: [boolean]}
        url: {type: [string]}
    Published:
      type: [object]
      required: [safe, name, version, size, sha256, cid, etag, content_type, policy, modified, cid_v0, cid_v1, url]
      properties:
        cid: {type: [string]}
        cid_v0: {type: [string]}
        cid_v1: {type: [string]}
        content_type: {type: [string]}
        creator: {type: [string]}
        etag: {type: [string]}
        expires: {type: [string], format: date-time}
        modified: {type: [string], format: date-time}
        name: {type: [string]}
        policy: {type: [string]}
        safe: {type: [string]}
        sha256: {type: [string]}
        size: {type: [integer]}
        tags: {type: [object], additionalProperties: {type: [string]}}
        url: {type: [string]}
        version: {type: [string]}
    Purchase:
      type: [object]
      required: [receipts, spent]
      properties:
        receipts: {type: [object], additionalProperties: {type: [string]}}
        spent: {type: [integer]}
    Rates:
      type: [object]
      required: [put_bytes_per_second, get_bytes_per_second]
      properties:
        get_bytes_per_second: {type: [number]}
        put_bytes_per_second: {type: [number]}
    Record:
      type: [object]
      required: [owner, name, sequence, resolves, value, signature]
      properties:
        name: {type: [string]}
        owner: {type: [string]}
        resolves: {type: [integer]}
        sequence: {type: [integer]}
        signature: {type: [string]}
        value: {type: [string]}
    RecoveryKey:
      type: [object]
      required: [path, saved]
      properties:
        path: {type: [string]}
        saved: {type: [boolean]}
        text: {type: [string]}
    Reference:
      type: [object]
      required: [id, sha256, safe, name, content_type, expires, url]
      properties:
        content_type: {type: [string]}
        expires: {type: [string], format: date-time}
        id: {type: [string]}
        name: {type: [string]}
        safe: {type: [string]}
        sha256: {type: [string]}
        url: {type: [string]}
    RepairReport:
      type: [object]
      required: [rebuilt, recoded, moved, log_blobs_copied, segments, problems]
      properties:
        log_blobs_copied: {type: [integer]}
        moved: {type: [integer]}
        problems: {type: [array], items: {type: [string]}}
        rebuilt: {type: [integer]}
        recoded: {type: [integer]}
        segments: {$ref: '#/components/schemas/Health'}
    SafeDetails:
      type: [object]
      required: [name, created, creator, joined, role, members, versioned, description, relaxed, watch_every_seconds, replica_every_seconds, append_only, max_age_seconds, max_size, compress, previews, repair_budget]
      properties:
        append_only: {type: [boolean]}
        compress: {type: [boolean]}
        created: {type: [string], format: date-time}
        creator: {type: [string]}
        description: {type: [string]}
        joined: {type: [boolean]}
        max_age_seconds: {type: [number]}
        max_size: {type: [integer]}
        members: {type: [integer]}
        name: {type: [string]}
        previews: {type: [boolean]}
        relaxed: {type: [boolean]}
        repair_budget: {type: [integer]}
        replica_every_seconds: {type: [number]}
        role: {type: [string]}
        versioned: {type: [boolean]}
        watch_every_seconds: {type: [number]}
    SafeInfo:
      type: [object]
      required: [name, created]
      properties:
        created: {type: [string], format: date-time}
        name: {type: [string]}
    SecretURL:
      type: [object]
      required: [url]
      properties:
        url: {type: [string]}
    SegmentReport:
      type: [object]
      required: [id, size, state, tolerance, layouts]
      properties:
        id: {type: [string]}
        layouts: {type: [array], items: {$ref: '#/components/schemas/LayoutReport'}}
        size: {type: [integer]}
        state: {type: [string]}
        tolerance: {type: [integer]}
    Session:
      type: [object]
      required: [token, expires]
      properties:
        expires: {type: [string], format: date-time}
        token: {type: [string]}
    Setting:
      type: [object]
      required: [key, value, default, meaning]
      properties:
        default: {type: [string]}
        key: {type: [string]}
        meaning: {type: [string]}
        value: {type: [string]}
    ShardReport:
      type: [object]
      required: [backend, blob, state, size]
      properties:
        backend: {type: [string]}
        blob: {type: [string]}
        size: {type: [integer]}
        state: {type: [string]}
    Shared:
      type: [object]
      required: [safe, name, version, size, sha256, cid, etag, content_type, policy, modified, link, untold, warnings]
      properties:
        cid: {type: [string]}
        content_type: {type: [string]}
        creator: {type: [string]}
        etag: {type: [string]}
        expires: {type: [string], format: date-time}
        link: {type: [string]}
        modified: {type: [string], format: date-time}
        name: {type: [string]}
        policy: {type: [string]}
        safe: {type: [string]}
        sha256: {type: [string]}
        size: {type: [integer]}
        tags: {type: [object], additionalProperties: {type: [string]}}
        untold: {type: [array], items: {type: [string]}}
        version: {type: [string]}
        warnings: {type: [array], items: {type: [string]}}
    Status:
      type: [object]
      required: [segments, backends, policies, safes, tolerance, lost_objects, gateways, repaired_segments, found, read_only, problems, notices, owner, lend_only, free_bytes, on_one_disk, recovery_key_saved, warnings]
      properties:
        backends: {type: [array], items: {$ref: '#/components/schemas/BackendStatus'}}
        found: {type: [boolean]}
        free_bytes: {type: [integer]}
        gateways: {type: [integer]}
        index: {$ref: '#/components/schemas/Index'}
        lend_only: {type: [boolean]}
        lending: {$ref: '#/components/schemas/Lending'}
        lost_objects: {type: [array], items: {type: [string]}}
        notices: {type: [array], items: {type: [string]}}
        on_one_disk: {type: [boolean]}
        owner: {type: [string]}
        policies: {type: [array], items: {$ref: '#/components/schemas/Plan'}}
        problems: {type: [array], items: {type: [string]}}
        read_only: {type: [string]}
        recovery_key_saved: {type: [boolean]}
        repaired_segments: {type: [integer]}
        safes: {type: [integer]}
        segments: {$ref: '#/components/schemas/Health'}
        tolerance: {type: [integer]}
        warnings: {type: [array], items: {type: [string]}}
    Stored:
      type: [object]
      required: [safe, name, version, size, sha256, cid, etag, content_type, policy, modified]
      properties:
        cid: {type: [string]}
        content_type: {type: [string]}
        creator: {type: [string]}
        etag: {type: [string]}
        expires: {type: [string], format: date-time}
        kept_as: {type: [string]}
        modified: {type: [string], format: date-time}
        name: {type: [string]}
        policy: {type: [string]}
        safe: {type: [string]}
        sha256: {type: [string]}
        size: {type: [integer]}
        tags: {type: [object], additionalProperties: {type: [string]}}
        version: {type: [string]}
    SyncReport:
      type: [object]
      required: [problems, ignored]
      properties:
        ignored: {type: [array], items: {type: [string]}}
        problems: {type: [array], items: {type: [string]}}
    Transcript:
      type: [object]
      required: [messages, next, older]
      properties:
        messages: {type: [array], items: {$ref: '#/components/schemas/Message'}}
        next: {type: [string]}
        older: {type: [string]}
    Unpublished:
      type: [object]
      required: [path, was_published]
      properties:
        path: {type: [string]}
        was_published: {type: [boolean]}
    Unshared:
      type: [object]
      required: [files, untold, warnings]
      properties:
        files: {type: [array], items: {type: [string]}}
        untold: {type: [array], items: {type: [string]}}
        warnings: {type: [array], items: {type: [string]}}
    Verdict:
      type: [object]
      required: [level, sentence, advice]
      properties:
        advice: {type: [string]}
        level: {type: [string]}
        sentence: {type: [string]}
    Version:
      type: [object]
      required: [safe, name, version, size, sha256, cid, etag, content_type, policy, modified, latest, deleted]
      properties:
        cid: {type: [string]}
        content_type: {type: [string]}
        creator: {type: [string]}
        deleted: {type: [boolean]}
        etag: {type: [string]}
        expires: {type: [string], format: date-time}
        latest: {type: [boolean]}
        modified: {type: [string], format: date-time}
        name: {type: [string]}
        policy: {type: [string]}
        safe: {type: [string]}
        sha256: {type: [string]}
        size: {type: [integer]}
        tags: {type: [object], additionalProperties: {type: [string]}}
        version: {type: [string]}
  securitySchemes:
    token: {type: http, scheme: bearer, description: "A session's token, or the one in holder.json in the home."}
    rootKey: {type: http, scheme: basic, description: The root access key and its secret.}
