# histkeeper's configuration. Commented values are the defaults unless marked as examples.
# Try it with `histkeeper check`, and apply it with `systemctl reload histkeeper`.

state: /var/lib/histkeeper/state.db
#poll_interval: 10s
#max_concurrent_refreshes: 4        # across all servers; never more than one per server
#log_level: info                    # debug, info, warning or error
#stats_schema: histkeeper

listen: 127.0.0.1:9487              # /metrics, /healthz and the status page; off when absent
#listen_password_credential: web    # example; needed beyond loopback, or listen_password_file
#listen_status_page: true           # false serves only /metrics and /healthz, and needs no password
#listen_hosts: [histkeeper.example.com]   # example; names accepted in the Host header
#listen_statement_texts: false      # show statements without their literals, even with no password
#metrics_tables: 100                # the stalest tables get series of their own

servers:
  shop:                             # an example: replace it with your own
    url: mysql://histkeeper@127.0.0.1:3306/shop     # MySQL or MariaDB; or postgresql://...
    password_credential: shop       # /etc/histkeeper/credentials/shop; or password_file, password_env, password_command
    #databases: [shop, billing]     # example
    #tables: ["shop.*"]             # example; all tables when absent
    #exclude: ["shop.tmp_*"]        # example
    #primary: other                 # example; for a replica whose primary cannot be told from another
    #publish: true                  # keep the stats schema on this server
    #writable_replica: false        # true for a primary that also replicates from another
    #row_events: false              # true logs writes as rows, for replicas and tools that take nothing else
    #tool_tables: false             # true also watches the tables of gh-ost, pg_repack, extensions and the like
    #session_pooler: false          # true behind a PostgreSQL pooler in session mode
    #duty_cycle: 5%                 # of the time, at most, goes to checks and refreshes
    #max_active: 32                 # hold off above this many running statements; 0 never does
    #query_timeout: 30s
    #analyze_timeout: 10m

#hub:                               # example: one PostgreSQL database for the whole fleet's statistics
#  url: postgresql://histkeeper@127.0.0.1/fleet
#  password_credential: hub

defaults:                           # the policy of every table
  #refresh: true                    # false: watch, publish and alert, never touch the optimizer
  #stale_after: {rows: 50, fraction: 10%}   # stale once rows + fraction * table rows have changed
  #drift: true                      # probe early, and refresh when the data has moved
  #drift_after: 0.5%
  #incremental: true
  #min_interval: 1m
  #max_age: 7d                      # for a table that changed at all, or whose counters are unknown
  #columns: all                     # or used, existing, or a list
  #exclude_columns: []
  #private_columns: []              # their values stay out of the stats schema, the pages and the log
  #public_columns: []               # published, although named like credentials (password, token, ...)
  #buckets: 256                     # 1 to 1024
  #sample_rows: 30000
  #max_scan_mb: 1000                # no larger table is scanned
  #method: sample                   # or native
  #indexes: correct                 # rows per key that are far off; or report, off
  #guard: rollback                  # when new statistics slow a statement down; or alert, off
  #max_install_stall: 0             # how long an install may hold up a table that is never free; 0 never does
  #max_rollback_stall: 10s          # for which a rollback may hold up a busy table; 0 for never
  #replicate: true
  #window: always

policies:                           # later matches override earlier ones, key by key
  #- match: {server: shop, table: shop.orders}      # example
  #  columns: [status, created_at]
  #  window: "Mon-Fri 22:00-06:00 Europe/Berlin"

alerts:
  #stale_for: 15m
  #unreachable_for: 1m
  #failures: 3
  #remind_every: 0                  # 0: no reminders
  #webhook: https://hooks.example.com/db            # example
  #webhook_format: alertmanager     # or slack
  #alertmanager: http://127.0.0.1:9093              # example

history:
  #versions: 10                     # per column
  #refreshes: 50                    # per table
  #max_age: 90d
