package bench

import (
	"fmt"
	"os"
	"runtime"
	"strings"
)

// Machine says where figures were taken.
type Machine struct {
	Processor string `json:"processor"` // the architecture, where the system tells no more
	Cores     int    `json:"cores"`
	System    string `json:"system"`
	Go        string `json:"go"`
}

// ThisMachine describes the machine that the process runs on.
func ThisMachine() Machine {
	m := Machine{runtime.GOARCH, runtime.GOMAXPROCS(0), runtime.GOOS + "/" + runtime.GOARCH, runtime.Version()}
	info, _ := os.ReadFile("/proc/cpuinfo") // only Linux has it
	for line := range strings.Lines(string(info)) {
		if field, name, _ := strings.Cut(line, ":"); strings.TrimSpace(field) == "model name" {
			m.Processor = strings.TrimSpace(name)
			break
		}
	}
	return m
}

func (m Machine) String() string {
	cores := "cores"
	if m.Cores == 1 {
		cores = "core"
	}
	return fmt.Sprintf("%s, %d %s, %s, %s", m.Processor, m.Cores, cores, m.System, m.Go)
}
