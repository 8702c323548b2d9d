#!/bin/sh
# Turns pages/$1.txt into HTML. Its first line is the heading.
set -eu
mkdir -p public
sed -e '1s|.*|<h1>&</h1>|' -e '2,$s|.*|<p>&</p>|' "pages/$1.txt" >"public/$1.html"
echo "public/$1.html"
