import { render, type VNode } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'
import { JobList } from './job-list.js'
import { JobView } from './job-view.js'
import { NewJob } from './new-job.js'
import { Link, navigate, usePath } from './router.js'

function App(): VNode {
  const path = usePath()
  const [, id, index] = /^\/jobs\/([\w-]+)(?:\/items\/(\d+))?$/.exec(path) ?? []
  const view = id ?? path
  const [file, setFile] = useState<File>()
  const isDragging = useFileDrop((dropped) => {
    setFile(dropped)
    if (location.pathname !== '/new') navigate('/new')
  })
  const main = useRef<HTMLElement>(null)
  const shown = useRef(view)

  // Does what loading a new page would do.
  useEffect(() => {
    if (shown.current === view) return
    if (shown.current === '/new') setFile(undefined)
    shown.current = view
    main.current?.focus({ preventScroll: true })
    scrollTo(0, 0)
  }, [view])

  return (
    <>
      <header class="top">
        <nav aria-label="Main">
          <Link to="/" class="brand">
            <img src="/icon.svg" alt="" width="24" height="24" /> Sluice
          </Link>
          <Link to="/" class="button quiet">
            Jobs
          </Link>
          <Link to="/new" class="button">
            New job
          </Link>
        </nav>
      </header>
      <main ref={main} tabIndex={-1}>
        {id ? (
          <JobView key={id} id={id} index={index === undefined ? undefined : Number(index)} />
        ) : path === '/new' ? (
          <NewJob file={file} onFile={setFile} />
        ) : (
          <JobList />
        )}
      </main>
      {isDragging && <div class="drop-cover">Drop the file to see how it is read</div>}
    </>
  )
}

/** Takes a file dropped anywhere in the window, and says whether one is over it now. */
function useFileDrop(onFile: (file: File) => void): boolean {
  // Entering a child comes before leaving its parent, so only a count tells when the window is left.
  const [depth, setDepth] = useState(0)
  useEffect(() => {
    const on = (type: 'dragenter' | 'dragover' | 'dragleave' | 'drop', handle: (file?: File) => void): void =>
      addEventListener(type, (event) => {
        if (!event.dataTransfer?.types.includes('Files')) return
        event.preventDefault()
        handle(event.dataTransfer.files[0])
      })
    on('dragenter', () => setDepth((last) => last + 1))
    on('dragover', () => {})
    on('dragleave', () => setDepth((last) => Math.max(0, last - 1)))
    on('drop', (file) => {
      setDepth(0)
      if (file) onFile(file)
    })
  }, [])
  return depth > 0
}

document.body.replaceChildren()
render(<App />, document.body)
