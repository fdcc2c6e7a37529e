// Every script works alike: it follows the words so far down the tree of commands, and offers what that command has.
// A line that begins with an option or a URL is one of `get`.
import { Argument, type Option } from 'commander';
import { commandTree, type CommandNode } from '../command-tree.js';
import type { DefineCommand } from '../command.js';
import { buildProgram } from '../command-table.js';

const EXAMPLES = `
Examples:
  source <(blockhaul completion bash)        in ~/.bashrc
  source <(blockhaul completion zsh)         in ~/.zshrc, after compinit
  blockhaul completion fish | source         in ~/.config/fish/config.fish`;

const quote = (text: string): string => `'${text.replaceAll("'", `'"'"'`)}'`;
const flagsOf = ({ short, long }: Option): string[] => [short, long].filter((flag) => flag !== undefined);
const keyOf = ({ path }: CommandNode): string => quote(path.join(' '));
const takesPath = ({ flags }: Option): boolean => /[<[](?:file|dir|list|path|folder)/.test(flags);

/** The words that may follow a command, with their meaning. */
function wordsOf({ command, subcommands }: CommandNode): [string, string][] {
  const choices = command.registeredArguments[0]?.argChoices ?? [];
  return [
    ...subcommands.map((each): [string, string] => [each.name(), each.description()]),
    ...choices.map((choice): [string, string] => [choice, '']),
  ];
}

/** For bash and zsh: sets `at` to the command, and `value` if the word before is an option that takes one. */
function locate(nodes: CommandNode[], words: string, first: string, previous: string): string {
  const values = nodes.flatMap((node) =>
    node.options
      .filter(({ required }) => required)
      .map((option) => {
        const cases = flagsOf(option).map((flag) => quote(`${node.path.join(' ')} ${flag}`));
        return `    ${cases.join('|')}) value=${quote(takesPath(option) ? '/' : (option.argChoices?.join(' ') ?? ' '))} ;;`;
      }),
  );
  return `  local at=blockhaul word value=
  for word in ${words}; do
    case "$at $word" in ${nodes.slice(1).map(keyOf).join('|')}) at="$at $word" ;; esac
  done
  [[ $at == blockhaul && ( ${first} == -* || ${first} == *[:./]* ) ]] && at='blockhaul get'
  case "$at ${previous}" in
${values.join('\n')}
  esac`;
}

function bash(nodes: CommandNode[]): string {
  const cases = nodes.map((node) => {
    const names = wordsOf(node).map(([word]) => word);
    return `    ${keyOf(node)}) flags=${quote(node.options.flatMap(flagsOf).join(' '))} names=${quote(names.join(' '))} ;;`;
  });
  return `_blockhaul() {
${locate(nodes, '"${COMP_WORDS[@]:1:COMP_CWORD-1}"', '${COMP_WORDS[1]}', '${COMP_WORDS[COMP_CWORD-1]}')}
  local flags names current=\${COMP_WORDS[COMP_CWORD]}
  case $at in
${cases.join('\n')}
  esac
  if [[ $value == / ]]; then names=
  elif [[ $value ]]; then names=$value
  elif [[ $current == -* ]]; then names=$flags
  fi
  COMPREPLY=($(compgen -W "$names" -- "$current"))
}
complete -o default -F _blockhaul blockhaul`;
}

function zsh(nodes: CommandNode[]): string {
  const cases = nodes.map((node) => {
    const flags = node.options.flatMap((option) => flagsOf(option).map((flag) => `${flag}:${option.description}`));
    const names = wordsOf(node).map(([word, meaning]) => (meaning ? `${word}:${meaning}` : word));
    return `    ${keyOf(node)}) flags=(${flags.map(quote).join(' ')}) names=(${names.map(quote).join(' ')}) ;;`;
  });
  return `#compdef blockhaul
_blockhaul() {
${locate(nodes, '"${(@)words[2,CURRENT-1]}"', '${words[2]}', '${words[CURRENT-1]}')}
  local -a flags names
  case $at in
${cases.join('\n')}
  esac
  if [[ $value == / ]]; then _files
  elif [[ -n $value ]]; then compadd -- \${=value}
  elif [[ $PREFIX == -* ]]; then _describe option flags
  elif (( $#names )); then _describe command names
  else _files
  fi
}
if [[ $funcstack[1] == _blockhaul ]]; then _blockhaul "$@"; else compdef _blockhaul blockhaul; fi`;
}

function fish(nodes: CommandNode[]): string {
  const lines = nodes.flatMap((node) => {
    const start = `complete -c blockhaul -n '__blockhaul_at ${node.path.join(' ')}'`;
    const options = node.options.map((option) => {
      const names = flagsOf(option).map((flag) => flag.replace(/^--?/, (dashes) => (dashes === '-' ? '-s ' : '-l ')));
      const choices = option.argChoices ? ` -a ${quote(option.argChoices.join(' '))}` : '';
      const value = option.required ? (takesPath(option) ? ' -r' : ` -x${choices}`) : '';
      return `${start} ${names.join(' ')}${value} -d ${quote(option.description)}`;
    });
    return [...wordsOf(node).map(([word, meaning]) => `${start} -f -a ${word} -d ${quote(meaning)}`), ...options];
  });
  return `function __blockhaul_at
  set -l at blockhaul
  for word in (commandline -opc)[2..]
    contains -- "$at $word" ${nodes.slice(1).map(keyOf).join(' ')}; and set at "$at $word"
  end
  set -l typed (commandline -opc) (commandline -ct)
  test "$at" = blockhaul; and string match -qr -- '^-|[:./]' "$typed[2]"; and set at 'blockhaul get'
  test "$at" = "$argv"
end
${lines.join('\n')}`;
}

const SCRIPTS = { bash, zsh, fish };

export const define: DefineCommand = (command, context) => {
  command
    .addArgument(new Argument('<shell>', 'the shell').choices(Object.keys(SCRIPTS)))
    .addHelpText('after', EXAMPLES)
    .action(async (shell: keyof typeof SCRIPTS) => {
      process.stdout.write(`${SCRIPTS[shell](commandTree(await buildProgram(context)))}\n`);
    });
};
