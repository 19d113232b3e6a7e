export { type BuildOptions, type BuildResult, build, listBuildSteps } from "./build.js";
