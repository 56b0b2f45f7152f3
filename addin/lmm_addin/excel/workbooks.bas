' Called as each workbook opens. Excel binds a formula through a link to the add-in's path, which a workbook from a
' colleague has wrong, and one written by a program lacks.
Public Sub LmmOpened(ByVal book As Object)
    Dim wasSaved As Boolean
    On Error Resume Next ' Opening a workbook must never end in a dialog of ours.
    If book Is ThisWorkbook Then Exit Sub
    If LCase$(LmmLinkOf(book)) = LCase$(ThisWorkbook.FullName) Then Exit Sub
    If Not LmmIsUsedIn(book) Then Exit Sub
    wasSaved = book.Saved
    LmmRelink book
    book.Saved = wasSaved
End Sub

Public Sub LmmRelinkWorkbook()
    If ActiveWorkbook Is Nothing Then Exit Sub
    If LmmIsUsedIn(ActiveWorkbook) Then LmmRelink ActiveWorkbook
End Sub

Private Function LmmLinkOf(ByVal book As Object) As String
    Dim links As Variant, link As Variant
    links = LmmLinks(book)
    If Not IsArray(links) Then Exit Function
    For Each link In links
        If LCase$(Right$("\" & Replace(link, "/", "\"), Len(ThisWorkbook.Name) + 1)) = LCase$("\" & ThisWorkbook.Name) Then LmmLinkOf = link
    Next link
End Function

Private Function LmmLinks(ByVal book As Object) As Variant
    LmmLinks = book.LinkSources(1)
End Function

Private Function LmmIsOurs(ByVal formula As String) As Boolean
    Dim at As Long
    at = InStr(1, formula, "LMM_", 1)
    If at > 0 Then LmmIsOurs = InStr(at, formula, "(") > 0
End Function

Private Function LmmFormulaCells(ByVal page As Object) As Object
    On Error Resume Next ' It is an error if there are none, or if the sheet is protected.
    Set LmmFormulaCells = page.UsedRange.SpecialCells(-4123)
End Function

' Formulas are read a block at a time, which is quick in a large workbook, and changes nothing in it.
Private Function LmmIsUsedIn(ByVal book As Object) As Boolean
    Dim page As Object, found As Object, block As Object, formulas As Variant, formula As Variant, defined As Object
    LmmIsUsedIn = True
    For Each defined In book.Names
        If LmmIsOurs(defined.RefersTo) Then Exit Function
    Next defined
    For Each page In book.Worksheets
        Set found = LmmFormulaCells(page)
        If Not found Is Nothing Then
            For Each block In found.Areas
                formulas = block.Formula
                If Not IsArray(formulas) Then formulas = Array(formulas)
                For Each formula In formulas
                    If LmmIsOurs(formula) Then Exit Function
                Next formula
            Next block
        End If
    Next page
    LmmIsUsedIn = False
End Function

Private Sub LmmRelink(ByVal book As Object)
    Dim link As String, page As Object, found As Object, target As Object, defined As Object, hadEvents As Boolean
    hadEvents = Application.EnableEvents
    Application.EnableEvents = False ' The workbook's own macros must not take this for an edit.
    On Error Resume Next ' One formula that cannot be entered must not stop the rest.
    link = LmmLinkOf(book)
    If Len(link) > 0 And LCase$(link) <> LCase$(ThisWorkbook.FullName) Then book.ChangeLink link, ThisWorkbook.FullName, 1
    For Each defined In book.Names
        If LmmIsOurs(defined.RefersTo) Then defined.RefersTo = defined.RefersTo
    Next defined
    For Each page In book.Worksheets
        Set found = LmmFormulaCells(page)
        If Not found Is Nothing And Not page.ProtectContents Then
            For Each target In found
                If LmmIsOurs(target.Formula2) Then LmmEnterAgain target
            Next target
        End If
    Next page
    Application.EnableEvents = hadEvents
End Sub

Private Sub LmmEnterAgain(ByVal target As Object)
    If Not target.HasArray Then
        target.Formula2 = target.Formula2
    ElseIf target.Address = target.CurrentArray.Cells(1, 1).Address Then
        target.CurrentArray.FormulaArray = target.FormulaArray
    End If
End Sub

Public Sub Auto_Open()
    Dim wasAddin As Boolean
    On Error Resume Next ' The functions work without their descriptions and buttons.
    wasAddin = ThisWorkbook.IsAddin
    ThisWorkbook.IsAddin = False ' MacroOptions refuses a hidden workbook.
    LmmDescribe
    ThisWorkbook.IsAddin = wasAddin
    If wasAddin Then ThisWorkbook.Saved = True
    LmmAddButton "LMM: restart Python", "LmmRestartPython"
    LmmAddButton "LMM: relink workbook", "LmmRelinkWorkbook"
End Sub

Private Sub LmmAddButton(ByVal label As String, ByVal macro As String)
    With Application.CommandBars("Worksheet Menu Bar").Controls.Add(1, , , , True)
        .Caption = label
        .Style = 2
        .OnAction = "'" & ThisWorkbook.Name & "'!" & macro
    End With
End Sub
