name: Book

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    # Debian packages Chromium itself, where Ubuntu only points to a snap.
    container: python:3.11-bookworm
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v6
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - name: Test and build
        run: bash .ci/run
      - name: Check the verdicts under other seeds
        if: github.event_name == 'schedule'
        run: make audit
      - name: Test with the lowest versions that the project accepts
        if: github.event_name == 'schedule'
        run: make test-lowest
      - uses: actions/upload-pages-artifact@v5
        with:
          path: book/_build/html

  deploy:
    if: github.ref == 'refs/heads/main' && github.event_name != 'pull_request'
    needs: build
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5
