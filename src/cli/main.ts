import { Command, CommanderError, Option } from 'commander';
import { ShunpikeError } from '../client/transport.js';
import { InputError, messageOf } from '../common/errors.js';
import { VERSION } from '../common/version.js';
import { blameVariable, optionsFromEnvironment } from '../options/environment.js';
import { flagFor, FLAGS, type Flag, type FlagName } from '../options/flags.js';
import type { CaChoice } from './ca.js';
import type { ExplainChoice } from './explain.js';
import type { Invocation } from './find-daemon.js';
import type { ReportChoice } from './report.js';

const EXIT = { done: 0, failure: 1, wrongUsage: 2 };
const FLUSH_MS = 2_000;
const SECRET_FLAGS: FlagName[] = ['upstream', 'auth', 'adminToken', 'redis'];

export async function main(args: string[]): Promise<void> {
  const program = createProgram();
  try {
    await program.parseAsync(args, { from: 'user' });
  } catch (error) {
    // Commander has said its own.
    if (!(error instanceof CommanderError)) {
      const typed = Object.keys(program.opts());
      console.error(`shunpike: ${blameVariable(messageOf(error), process.env, typed)}`);
    }
    process.exitCode = exitCodeFor(error);
  }
  // A look-up or a socket that is still pending must not keep a finished process alive.
  if (process.stdout.writableLength === 0) setTimeout(() => process.exit(), FLUSH_MS).unref();
}

function exitCodeFor(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.wrongUsage;
  const isRefused = error instanceof ShunpikeError && [400, 401].includes(error.status);
  return error instanceof InputError || isRefused ? EXIT.wrongUsage : EXIT.failure;
}

/** A command is loaded when it runs. The daemon's modules take 50 MB, which `report` has no use for. */
function createProgram(): Command {
  const program = new Command('shunpike')
    .description('A proxy that sends each browser request down the cheapest route that works.')
    .version(VERSION)
    .helpCommand(true)
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(withoutValues(text)) })
    .showHelpAfterError('Run "shunpike --help" for the flags and commands.')
    .addHelpText('after', '\nEach flag is also a variable: --admin-port is SHUNPIKE_ADMIN_PORT.');
  for (const [name, flag] of Object.entries(FLAGS)) program.addOption(optionFor(name, flag));

  const invocation = (): Invocation => ({
    options: { ...optionsFromEnvironment(process.env), ...program.opts() },
    typed: Object.keys(program.opts()),
  });
  const json = new Option('--json', "print the admin API's answer");

  program
    .command('ca')
    .description("print the CA certificate's path")
    .option('--bundle', 'print the path of a PEM file of the CA and the public roots')
    .option('--spki', "print the CA's key hash, for --ignore-certificate-errors-spki-list")
    .option('--install', "add the CA to this machine's trust stores")
    .option('--uninstall', 'take it out of them')
    .action(async (choice: CaChoice) => (await import('./ca.js')).ca(invocation().options, choice));
  program
    .command('explain <url>')
    .description('say how a request would be routed, and send nothing')
    .option('--resource-type <type>', 'such as document, image or script')
    .option('--method <method>', 'GET by default')
    .option('--referer <url>', 'the page that asks for it')
    .option('--session <name>', "go by this session's visits")
    .addOption(json)
    .action(async (url: string, choice: ExplainChoice) =>
      (await import('./explain.js')).explain(invocation(), url, choice),
    );
  program
    .command('stats')
    .description("show the running daemon's bytes and money")
    .addOption(json)
    .action(async (choice: { json?: boolean }) =>
      (await import('./stats.js')).stats(invocation().options, choice),
    );
  program
    .command('check <url>')
    .description('try every end proxy against a URL')
    .addOption(json)
    .action(async (url: string, choice: { json?: boolean }) =>
      (await import('./check.js')).check(invocation(), url, choice),
    );
  program
    .command('validate')
    .description('read the rules that the flags give, and start nothing')
    .option('--json', 'print the result as JSON')
    .action(async (choice: { json?: boolean }) =>
      (await import('./validate.js')).validate(invocation().options, choice),
    );
  program
    .command('report <files...>')
    .description('say from access logs what failed and what it cost; - is standard input')
    .option('--since <time>', 'such as 2026-01-31T09:00Z, or an age such as 6h')
    .option('--host <host>', 'only requests to this host')
    .option('--json', 'print the result as JSON')
    // The program has a --host too, and takes it first. SHUNPIKE_HOST is the proxy's address only.
    .action(async (files: string[], choice: ReportChoice) =>
      (await import('./report.js')).report(files, {
        ...choice,
        host: program.opts<ReportChoice>().host,
      }),
    );
  program
    .command('estimate <files...>')
    .description('say what HAR recordings would cost under the rules that the flags give')
    .option('--json', 'print the result as JSON')
    .action(async (files: string[], choice: { json?: boolean }) =>
      (await import('./estimate.js')).estimate(invocation().options, files, choice),
    );
  program
    .command('launch')
    .description('run for another program, with options from standard input, until that closes')
    .action(async () => (await import('./launch.js')).launchOverStdio());

  // Last, as the commands above would inherit this leniency.
  return program.allowExcessArguments().action(async () => {
    refuseUnknownCommand(program);
    return (await import('./serve.js')).serve(invocation().options);
  });
}

/** Commander does not look for unknown commands in a program that has an action of its own. */
function refuseUnknownCommand(program: Command): void {
  const [word] = program.args;
  if (word === undefined) return;
  // A stray word may be a password, as in `--auth me secret`.
  const isSafeToShow =
    /^[a-z-]{1,20}$/i.test(word) && !SECRET_FLAGS.some((name) => name in program.opts());
  const shown = isSafeToShow ? ` '${word}'` : ', or a stray argument';
  const known = program.commands.map((command) => command.name()).join(', ');
  program.error(`error: unknown command${shown}; use ${known}, or none to start the daemon`);
}

function optionFor(name: string, flag: Flag): Option {
  const notes = [flag.repeatable && '; repeatable', flag.default && ` (default: ${flag.default})`];
  const takes = flag.takes ? ` <${flag.takes}>` : '';
  const option = new Option(flagFor(name) + takes, flag.help + notes.filter(Boolean).join(''));
  if (flag.repeatable) option.argParser((value, earlier: string[] = []) => [...earlier, value]);
  return option;
}

/** Commander quotes an unknown flag with whatever is joined to it, which may be a password. */
function withoutValues(message: string): string {
  return message.replace(/(unknown option '(?:--[\w-]*[^\w-]|-[^-])).+'/s, "$1…'");
}
