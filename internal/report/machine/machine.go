// Package machine describes the machine that figures are taken on, and reads the
// process's meters of time and memory.
package machine

import (
	"fmt"
	"os"
	"runtime"
	"strings"
)

// Info says where figures were taken.
type Info struct {
	Processor string `json:"processor"` // the architecture, where the system tells no more
	Cores     int    `json:"cores"`
	System    string `json:"system"`
	Go        string `json:"go"`
}

// This describes the machine that the process runs on.
func This() Info {
	m := Info{runtime.GOARCH, runtime.GOMAXPROCS(0), runtime.GOOS + "/" + runtime.GOARCH, runtime.Version()}
	info, _ := os.ReadFile("/proc/cpuinfo") // only Linux has it
	for line := range strings.Lines(string(info)) {
		if field, name, _ := strings.Cut(line, ":"); strings.TrimSpace(field) == "model name" {
			m.Processor = strings.TrimSpace(name)
			break
		}
	}
	return m
}

func (m Info) String() string {
	cores := "cores"
	if m.Cores == 1 {
		cores = "core"
	}
	return fmt.Sprintf("%s, %d %s, %s, %s", m.Processor, m.Cores, cores, m.System, m.Go)
}
