package main

import (
	"errors"
	"io"

	"github.com/urfave/cli/v2"
)

// The scripts ask the program for its commands, or for its flags after a dash,
// and leave everything else to the shell's completion of files.
const (
	bashCompletion = `_shallownode() {
	local word=${COMP_WORDS[COMP_CWORD]} line=() part
	for part in "${COMP_WORDS[@]:1:$((COMP_CWORD-1))}"; do
		[[ $part == -* ]] && break
		line+=("$part")
	done
	[[ $word == -* ]] && line+=(-)
	COMPREPLY=($(compgen -W "$(SHELL=bash "${COMP_WORDS[0]}" "${line[@]}" --generate-bash-completion 2>/dev/null)" -- "$word"))
}
complete -o default -F _shallownode shallownode
`
	zshCompletion = "autoload -Uz compinit bashcompinit\n(( $+functions[compdef] )) || compinit\nbashcompinit\n" + bashCompletion
)

func completionCommand() *cli.Command {
	return &cli.Command{
		Name:      "completion",
		Usage:     "print a script that completes commands and flags in a shell",
		ArgsUsage: "bash|zsh|fish",
		Description: `Examples:
   eval "$(shallownode completion bash)"
   shallownode completion fish > ~/.config/fish/completions/shallownode.fish`,
		Action: func(c *cli.Context) (err error) {
			var script string
			switch c.Args().First() {
			case "bash":
				script = bashCompletion
			case "zsh":
				script = zshCompletion
			case "fish":
				script, err = c.App.ToFishCompletion()
			default:
				err = errors.New("completion needs a shell: bash, zsh or fish")
			}
			if err == nil {
				_, err = io.WriteString(c.App.Writer, script)
			}
			return err
		},
	}
}
