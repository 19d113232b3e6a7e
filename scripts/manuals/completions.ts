import { shellQuote } from "../../src/base/display.js";
import { flagsOf, flatten, type Help, type Term, takesValue } from "./help.js";

const NOTICE = "# Made by `npm run generate`.";

/** Finds names by the command, the option whose value is wanted if one is, and the number of operands so far. */
function namesCase(root: Help): string {
  const choices = flatten(root).flatMap((help) =>
    help.options.flatMap((option) => {
      const values = /\(choices: ("[^"]+"(?:, "[^"]+")*)/.exec(option[1])?.[1]?.match(/[^", ]+/g);
      const patterns = flagsOf(option).map((flag) => `"${["gharial", ...help.words].join(" ")}/${flag}/"*`);
      return values ? `    ${patterns.join(" | ")}) names=$'${values.join("\\n")}' ;;\n` : [];
    }),
  );
  return `
  case "$command/\${skip:+$previous}/$count" in
${choices.join("")}    *" beadm "*/-z/* | *" zone"*/-z/* | *" zlogin//0") names=$(zoneadm list -c 2>/dev/null) ;;
    *" beadm import/"*) ;;
    *" beadm create/-e/"* | *" beadm "*//0 | *" beadm diff//1" | *" beadm list//"* | *" beadm destroy//"* | *" rollback//0")
      names=$(beadm list -H -o name 2>/dev/null) ;;
    *" pkg uninstall//"* | *" pkg verify//"* | *" pkg contents//"*) names=$(pkg list -H 2>/dev/null | cut -d' ' -f1) ;;
  esac`;
}

export function bashCompletion(root: Help, programs: readonly string[]): string {
  const table = casesOf(root, (help) => {
    const words = [...help.subcommands.flatMap(namesOf), ...help.options.flatMap(flagsOf)];
    return `offered=${shellQuote(words.join(" "))} valued=${valuedFlags(help)}`;
  });
  return `# shellcheck shell=bash
${NOTICE}
_gharial_table() {
${table}
}

_gharial() {
  local command=gharial current=$2 previous=$3 offered valued names word skip='' count=0
  [ "\${1##*/}" = gharial ] || command="gharial \${1##*/}"
  _gharial_table "$command" || return
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    if [ "$skip" ]; then skip=
    elif [[ " $valued " == *" $word "* ]]; then skip=yes
    elif _gharial_table "$command $word"; then command="$command $word"
    elif [[ $word != -* ]]; then count=$((count + 1))
    fi
  done
${namesCase(root)}
  if [[ $current == -* ]]; then names=$offered
  elif [ -z "$skip" ]; then for word in $offered; do [[ $word == -* ]] || names+=" $word"; done
  fi
  COMPREPLY=()
  while read -r word; do [[ $word && $word == "$current"* ]] && COMPREPLY+=("$word"); done <<<"\${names// /$'\\n'}"
  return 0
}

complete -o default -F _gharial ${programs.join(" ")}
`;
}

export function zshCompletion(root: Help, programs: readonly string[]): string {
  const described = (terms: readonly Term[]): string =>
    `(${terms.map(([name, meaning]) => shellQuote(`${name}:${meaning}`)).join(" ")})`;
  const table = casesOf(root, (help) => {
    const commands = help.subcommands.flatMap((one) => namesOf(one).map((name): Term => [name, one.summary]));
    const flags = help.options.flatMap((option) => flagsOf(option).map((flag): Term => [flag, option[1]]));
    return `subcommands=${described(commands)}; flags=${described(flags)}; valued=${valuedFlags(help)}`;
  });
  return `#compdef ${programs.join(" ")}
${NOTICE}
_gharial_table() {
${table}
}

_gharial() {
  local command=gharial previous=$words[CURRENT-1] valued names word skip count=0
  local -a subcommands flags
  [[ $service == gharial ]] || command="gharial $service"
  _gharial_table $command || return
  for word in \${words[2,CURRENT-1]}; do
    if [[ -n $skip ]]; then skip=
    elif [[ " $valued " == *" $word "* ]]; then skip=yes
    elif _gharial_table "$command $word"; then command="$command $word"
    elif [[ $word != -* ]]; then count=$((count + 1))
    fi
  done
${namesCase(root)}
  if [[ $PREFIX == -* ]]; then _describe option flags
  elif [[ -n $names ]]; then compadd -- \${(f)names} || _files
  elif [[ -z $skip && $#subcommands -gt 0 ]]; then _describe command subcommands
  else _files
  fi
}

_gharial "$@"
`;
}

function casesOf(root: Help, body: (help: Help) => string): string {
  const cases = flatten(root).map((help) => {
    const spellings =
      help === root
        ? ["gharial"]
        : namesOf(help).map((name) => ["gharial", ...help.words.slice(0, -1), name].join(" "));
    return `    ${spellings.map(shellQuote).join(" | ")}) ${body(help)} ;;`;
  });
  return ['  case "$1" in', ...cases, "    *) return 1 ;;", "  esac"].join("\n");
}

function namesOf({ words, aliases }: Help): string[] {
  return [...words.slice(-1), ...aliases];
}

function valuedFlags({ options }: Help): string {
  return shellQuote(options.filter(takesValue).flatMap(flagsOf).join(" "));
}
