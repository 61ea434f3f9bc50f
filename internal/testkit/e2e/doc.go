// Package e2e tests the shallownode program from outside: as processes, through
// real wallet libraries, and in a browser.
//
// Its tests start processes, and so run only under .ci/e2e. That also installs
// what the wallet and browser tests need: Node.js, the packages of
// testdata/package.json and Chromium.
package e2e
