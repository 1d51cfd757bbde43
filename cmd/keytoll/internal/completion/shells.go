package completion

import (
	"fmt"
	"io"
	"strings"
)

// Request is the first argument with which a script asks for candidates.
const Request = "__complete"

// Write answers a script: a line for each candidate, with a tab before its help.
func Write(w io.Writer, candidates []Candidate) error {
	var b strings.Builder
	for _, c := range candidates {
		b.WriteString(c.Word + "\t" + c.Help + "\n")
	}
	_, err := io.WriteString(w, b.String())
	return err
}

// Script returns what a shell must load.
func Script(shell string) (string, error) {
	switch shell {
	case "bash":
		return bash, nil
	case "zsh":
		return zsh, nil
	case "fish":
		return fish, nil
	}
	return "", fmt.Errorf("there is no completion for %q", shell)
}

// COMP_WORDS is also split at = and :, so the line is split here instead. The
// dot keeps an empty last word. Bash replaces only what follows an =.
const bash = `_keytoll() {
	local words word rest
	read -ra words <<<"${COMP_LINE:0:COMP_POINT}."
	words[${#words[@]} - 1]=${words[${#words[@]} - 1]%.}
	COMPREPLY=()
	while read -r word rest; do
		COMPREPLY+=("${word#*=}")
	done < <("${1/#\~/$HOME}" ` + Request + ` "${words[@]:1}" 2>/dev/null)
}
complete -o default -F _keytoll keytoll
`

// The last lines let it be sourced, or be saved as _keytoll in $fpath.
const zsh = `#compdef keytoll
_keytoll() {
	local -a found
	found=(${(f)"$(${~words[1]} ` + Request + ` "${(@)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)"})
	found=(${${found%$'\t'}/$'\t'/:})
	if (( $#found )); then
		_describe keytoll found
	else
		compset -P '--*='
		_files
	fi
}
if [[ $funcstack[1] == _keytoll ]]; then
	_keytoll "$@"
else
	compdef _keytoll keytoll
fi
`

const fish = `function __keytoll_complete
	set -l words (commandline -opc)
	set -l partial (commandline -ct)
	set -l program (string replace -r '^~' $HOME -- $words[1])
	set -e words[1]
	set -l found ($program ` + Request + ` $words "$partial" 2>/dev/null)
	if set -q found[1]
		printf '%s\n' $found
	else
		__fish_complete_path "$partial"
	end
end
complete -c keytoll -f -a '(__keytoll_complete)'
`
