#!/bin/sh
# Chromium, less what it prepares for a person at each new window: two pages for the address bar's
# pop-ups, and a spare renderer. They are a third of what a new context costs.
UNUSED=WebUIOmniboxPopup,WebUIOmniboxAimPopup,SpareRendererForSitePerProcess

# Only the last --disable-features counts, so one of our own would undo Playwright's.
for argument; do
  shift
  case $argument in --disable-features=*) argument=$argument,$UNUSED ;; esac
  set -- "$@" "$argument"
done
exec chromium "$@"
