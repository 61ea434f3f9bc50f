// Package e2e tests the shallownode program from outside: as processes, through
// real wallet libraries, and in a browser.
//
// The wallet and browser tests need Node.js, the packages of
// testdata/package.json and Chromium. Without them they are skipped; .ci/e2e
// installs them and allows no skipping.
package e2e
