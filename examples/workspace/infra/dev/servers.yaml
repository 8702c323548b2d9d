# yaml-language-server: $schema=../../../../schemas/json/servers.schema.json
#
# Builds a small site, serves it on loopback, checks every page and stops the
# server. It needs sh, tar, curl and python3. No formula names a server, so all
# of it runs on the worker.
formulas:
  - id: build
    nodes:
      - id: list
        run: ./scripts/list-pages.sh
        output: jsonl
      - id: render
        depends_on: [list]
        for_each: result("list")
        env_from: {PAGE: item.page}
        run: ./scripts/render.sh "$PAGE"
      - id: archive
        depends_on: [render]
        run: tar -czf site.tar.gz public

  - id: serve
    nodes:
      - id: start
        taskserv: {name: web, params: {archive: site.tar.gz}}

  - id: check
    nodes:
      - id: pages
        for_each: map(result("build::list"), .page)
        run: curl -fsS --noproxy '*' "$(cat web.url)/$KEDGE_ITEM.html" | grep -c '<h1>'
        output: json
        on_error: Retry
        max_retries: 2
      - id: report
        depends_on: [pages]
        when: len(result("pages")) > 0
        inputs: {HEADINGS: pages}
        run: 'echo "headings on each page: $(cat "$HEADINGS")"'

  - id: teardown
    nodes:
      - id: stop
        run: ./taskservs/web/stop
